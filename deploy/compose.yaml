# docker compose -f deploy/compose.yaml up --build
# TURBOQUOTE_DASK_SCHEDULER=tcp://scheduler:8786 docker compose -f deploy/compose.yaml --profile dask up --build

x-container: &container
  build: ..
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true
  restart: unless-stopped
  volumes: ["kernels:/var/cache/turboquote"]

x-dask: &dask
  <<: *container
  profiles: [dask]
  networks: [cluster]
  tmpfs: [/tmp]
  healthcheck:
    disable: true

services:
  turboquote:
    <<: *container
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, cluster]
    environment:
      TURBOQUOTE_API_KEYS: ${TURBOQUOTE_API_KEYS:-}
      TURBOQUOTE_DASK_SCHEDULER: ${TURBOQUOTE_DASK_SCHEDULER:-}
    # Above the deadline, so that a stop drains every request.
    stop_grace_period: 75s

  scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *dask
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=1
      - --no-nanny
      - --preload=app.workers.cluster
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      OPENBLAS_NUM_THREADS: "1"
    depends_on: [scheduler]
    deploy:
      replicas: 2

networks:
  # Dask runs whatever code reaches it, so nothing but the service may.
  cluster:
    internal: true

volumes:
  kernels:
