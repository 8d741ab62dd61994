apiVersion: v1
kind: Namespace
metadata:
  name: calibrator
  labels:
    pod-security.kubernetes.io/enforce: restricted
