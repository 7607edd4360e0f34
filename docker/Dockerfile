# Build from the repository's root: docker build -f docker/Dockerfile -t libp2p-drs .

# A base needs Node 20.19 or later, glibc and a shell.
ARG NODE_IMAGE=node:24-slim
# The same with npm. Name another to bring a registry mirror or a filled npm cache, which stay out of the result.
ARG BUILD_IMAGE=${NODE_IMAGE}

FROM ${BUILD_IMAGE} AS build
WORKDIR /build
COPY package.json package-lock.json ./
# The native modules come with their binaries, so no install script has to run.
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error
COPY . .
RUN npm run build \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund --loglevel=error \
 && node docker/trim.js node_modules dist \
 && mkdir /app \
 && mv LICENSE package.json node_modules dist docker/healthcheck.js /app

FROM ${NODE_IMAGE}
LABEL org.opencontainers.image.title="libp2p-drs" \
      org.opencontainers.image.description="A distributed record store for IPRS on js-libp2p" \
      org.opencontainers.image.licenses="MIT"
RUN ln -s /app/dist/cli/main.js /usr/local/bin/drs \
 && mkdir -m 700 /data \
 && chown 1000:1000 /data
COPY --from=build /app /app

ENV NODE_ENV=production \
    DRS_DIR=/data \
    DRS_LISTEN=/ip4/0.0.0.0/tcp/4001
# By number, so that an orchestrator can tell that it is not root.
USER 1000:1000
WORKDIR /data
VOLUME /data
EXPOSE 4001
HEALTHCHECK --interval=10s --timeout=10s --start-period=60s CMD ["node", "/app/healthcheck.js"]
ENTRYPOINT ["drs"]
CMD ["daemon"]
