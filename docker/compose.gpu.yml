# Gives the GPU worker a GPU, and torch's CUDA build. It is a file of its own because it fails on a host that has none:
#   docker compose -f docker-compose.yml -f docker/compose.gpu.yml up --build -d
services:
  gpu-worker:
    build:
      args: {TORCH_INDEX: "https://pypi.org/simple"}
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: 1, capabilities: [gpu]}
