# A patch that stops the schedule but keeps the runner's pod, with its storage and keys, for repairs.
spec:
  template:
    spec:
      terminationGracePeriodSeconds: 1  # as process 1, sleep ignores SIGTERM
      containers:
        - name: runner
          command: [sleep, infinity]
          startupProbe: null
          readinessProbe: null
          livenessProbe: null
