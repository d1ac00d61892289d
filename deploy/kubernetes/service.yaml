# Headless, so that a client sees every replica: bj.Client("boxjax:50051", streams=8).
apiVersion: v1
kind: Service
metadata:
  name: boxjax
spec:
  clusterIP: None
  selector: {app: boxjax}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
