# The queue metric needs a Prometheus adapter that sums it over the queues of each pod.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: boxjax
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: boxjax}
  minReplicas: 1
  maxReplicas: 8
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 70}
    - type: Pods
      pods:
        metric: {name: boxjax_queue_seconds}
        target: {type: AverageValue, averageValue: "4"}
