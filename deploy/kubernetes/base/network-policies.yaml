# Whoever reaches Dask or Prefect can run code here, so nothing passes unless it is listed below.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-dns
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: postgres
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: postgres}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: prefect}}
      ports: [{port: 5432}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: prefect
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: prefect}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: runner}}
      ports: [{port: 4200}]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: postgres}}
      ports: [{port: 5432}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask-scheduler
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: dask-scheduler}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: runner}}
        - podSelector: {matchLabels: {app.kubernetes.io/name: dask-worker}}
      ports: [{port: 8786}]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: dask-worker}}
      ports: [{port: 8788}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask-worker
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: dask-worker}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/name: dask-scheduler}}
        - podSelector: {matchLabels: {app.kubernetes.io/name: dask-worker}}
      ports: [{port: 8788}]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: dask-scheduler}}
      ports: [{port: 8786}]
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: dask-worker}}
      ports: [{port: 8788}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: runner
spec:
  podSelector: {matchLabels: {app.kubernetes.io/name: runner}}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9464}]
  egress:
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: prefect}}
      ports: [{port: 4200}]
    - to:
        - podSelector: {matchLabels: {app.kubernetes.io/name: dask-scheduler}}
      ports: [{port: 8786}]
    - to:  # the sources and S3
        - ipBlock: {cidr: 0.0.0.0/0, except: [169.254.0.0/16]}
      ports: [{port: 443}]
