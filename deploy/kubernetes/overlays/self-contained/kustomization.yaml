# Needs no service outside the cluster but the sources: the archive and the published stores are on a volume.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: calibrator
resources:
  - ../../base
  - ../../../../ops/sites/minas-gerais
  - volume.yaml
replicas:
  - {name: dask-worker, count: 2}
patches:
  - path: storage.yaml
