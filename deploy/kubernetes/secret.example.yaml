# The shape of the Secret, for a secrets operator. It is not applied with the rest. By hand:
#   kubectl create secret generic ocp-stream-kafka --from-file=password --from-file=ca.crt
apiVersion: v1
kind: Secret
metadata:
  name: ocp-stream-kafka
stringData:
  password: the SASL password
  ca.crt: the certificate of the brokers' CA, as PEM
