# The whole system on one machine. docs/deployment.md says which variables to set.
name: calibrator

x-restricted: &restricted
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [inside]
  logging: {driver: local}  # which rotates

x-calibrator: &calibrator
  <<: *restricted
  image: calibrator:0.2.0
  pull_policy: never
  init: true
  tmpfs: [/tmp]

x-probe: &probe
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 3m

services:
  postgres:
    <<: *restricted
    image: postgres:15-bookworm
    user: "999:999"
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    volumes: ["postgres:/var/lib/postgresql/data"]
    tmpfs: [/tmp, "/var/run/postgresql:uid=999,gid=999"]
    mem_limit: 1g
    healthcheck:
      <<: *probe
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]

  prefect:
    <<: *calibrator
    command: [prefect, server, start, --host=0.0.0.0, --port=4200]
    environment:
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?choose a user:password}
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
      PREFECT_SERVER_UI_API_URL: /api
    networks: [inside, outside]
    ports: ["127.0.0.1:4200:4200"]
    mem_limit: 1g
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/ready')"]

  dask-scheduler:
    <<: *calibrator
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:8787"]
    mem_limit: 1g
    healthcheck: &dask-probe
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8787/health')"]

  dask-worker:
    <<: *calibrator
    command:
      - dask
      - worker
      - tcp://dask-scheduler:8786
      - --nthreads=1
      - --no-nanny
      - --memory-limit=0
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8787
    deploy: {replicas: 2}
    mem_limit: 2g
    depends_on:
      dask-scheduler: {condition: service_healthy}
    healthcheck: *dask-probe

  runner:
    <<: *calibrator
    command: [calibrator, serve, --config=/etc/calibrator/site.toml]
    environment:
      CALIBRATOR_LOG_FORMAT: json
      CALIBRATOR_DASK__SCHEDULER: tcp://dask-scheduler:8786
      CALIBRATOR_PREFECT__API_URL: http://prefect:4200/api
      CALIBRATOR_SERVE__METRICS_HOST: 0.0.0.0
      CALIBRATOR_SERVE__METRICS_PORT: "9464"
      CALIBRATOR_STORAGE__ARCHIVE: ${ARCHIVE:-/data/archive}
      CALIBRATOR_STORAGE__PUBLISH: ${PUBLISH:-/data/published}
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?choose a user:password}
      # These are passed on if they are set.
      INMET_TOKEN:
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      AWS_DEFAULT_REGION:
      AWS_ENDPOINT_URL:
    volumes: ["${SITE:-../ops/sites/minas-gerais}:/etc/calibrator:ro", "data:/data"]
    networks: [inside, outside]
    ports: ["127.0.0.1:9464:9464"]
    mem_limit: 4g
    stop_grace_period: 60s
    depends_on:
      prefect: {condition: service_healthy}
      dask-scheduler: {condition: service_healthy}
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/healthz')"]

networks:
  inside: {internal: true}
  outside: {}

volumes:
  postgres: {}
  data: {}
