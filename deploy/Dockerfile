# Build from the root of a checkout: docker build -f deploy/Dockerfile -t servicegateway .
FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/build.js scripts/
COPY src src
RUN npm run build && npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY assets assets
RUN ln -s /app/dist/cli/main.js /usr/local/bin/servicegateway \
 && install -d -o node -g node -m 700 /var/lib/servicegateway

# The default data directory is $XDG_STATE_HOME/servicegateway, so it holds whatever flags are given.
ENV NODE_ENV=production XDG_STATE_HOME=/var/lib
# The user "node", by number, which is how Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /var/lib/servicegateway
EXPOSE 8080 8082

# /status stays 200 while Consul or Redis is down, when a restart would not help.
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:8082/status').then((answer) => process.exit(answer.ok ? 0 : 1), () => process.exit(1))"]

# No shell and no npm in between: the gateway itself gets SIGTERM and SIGHUP.
STOPSIGNAL SIGTERM
ENTRYPOINT ["servicegateway"]
