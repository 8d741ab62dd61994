# What the "restricted" pod security standard asks of every pod, and a read-only root file system.
- op: add
  path: /spec/template/spec/automountServiceAccountToken
  value: false
- op: add  # or the Service `prefect` would set PREFECT_PORT and the like
  path: /spec/template/spec/enableServiceLinks
  value: false
- op: add
  path: /spec/template/spec/securityContext/runAsNonRoot
  value: true
- op: add
  path: /spec/template/spec/securityContext/seccompProfile
  value: {type: RuntimeDefault}
- op: add
  path: /spec/template/spec/containers/0/securityContext
  value:
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    capabilities: {drop: [ALL]}
