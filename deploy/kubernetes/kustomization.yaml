# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - settings.yaml
  - deployment.yaml
  - metrics.yaml
  - disruption-budget.yaml
images:
  - name: ocp-stream
    newName: registry.example.com/ocp-stream # Where you pushed the image.
    newTag: 0.3.0
