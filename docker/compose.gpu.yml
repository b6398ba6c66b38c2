# Gives the GPU worker a GPU. It is a file of its own because it fails on a host that has none:
#   docker compose -f docker-compose.yml -f docker/compose.gpu.yml up --build -d
services:
  gpu-worker:
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: 1, capabilities: [gpu]}
