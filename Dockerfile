FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY ocp_stream ocp_stream
RUN python -m venv /opt/ocp \
    && /opt/ocp/bin/pip install --no-cache-dir . \
    && /opt/ocp/bin/pip uninstall --yes pip setuptools

FROM python:3.11-slim-bookworm
LABEL org.opencontainers.image.title="ocp-stream" \
      org.opencontainers.image.description="Conformal prediction sets and drift events beside Kafka"
COPY --from=build /opt/ocp /opt/ocp
# numpy would start a thread for each core of the host, whatever the container's CPU limit.
ENV PATH="/opt/ocp/bin:$PATH" \
    OMP_NUM_THREADS=1 \
    OCP_METRICS_PORT=0.0.0.0:9464
# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['OCP_METRICS_PORT'].split(':')[-1])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["ocp-stream"]
CMD ["run"]
