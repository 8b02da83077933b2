# One gateway with Consul and Redis: REDIS_PASSWORD=... docker compose -f deploy/compose.yaml up --build
name: servicegateway

services:
  gateway:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: ["-config", "/etc/servicegateway/gateway.yaml", "-consul-base", "gateway"]
    environment:
      REDIS_PASSWORD: ${REDIS_PASSWORD:?choose a password for Redis}
    ports:
      - "8080:8080"
      - "127.0.0.1:8082:8082"
    volumes:
      # The folder and not the file, so that the gateway sees an editor replace it.
      - ./config:/etc/servicegateway:ro
      - gateway:/var/lib/servicegateway
    depends_on: [consul, redis]
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 65536
    # Requests under way get 25 s.
    stop_grace_period: 35s
    restart: unless-stopped

  consul:
    image: hashicorp/consul:1.20
    command: ["agent", "-server", "-bootstrap-expect=1", "-node=consul", "-client=0.0.0.0", "-ui"]
    ports:
      # It has no ACLs, and whoever can write to it can change the routes.
      - "127.0.0.1:8500:8500"
    volumes:
      - consul:/consul/data
    restart: unless-stopped

  redis:
    image: redis:7
    command:
      [
        "redis-server",
        "--appendonly",
        "yes",
        "--requirepass",
        "${REDIS_PASSWORD:?choose a password for Redis}",
      ]
    volumes:
      - redis:/data
    restart: unless-stopped

volumes:
  gateway:
  consul:
  redis:
