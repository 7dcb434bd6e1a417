# A gateway, from the package that `npm pack` has left beside this file. docs/guides/bucket.md says how to run it.
# No container engine has built this file. e2e/package/dockerfile.spec.ts runs its steps outside one.
FROM node:24-slim
USER node
WORKDIR /home/node
COPY --chown=node seedmesh-*.tgz ./
RUN npm install --prefix . --ignore-scripts --no-audit --no-fund ./seedmesh-*.tgz && mkdir data
ENV SEEDMESH_DATA_DIR=data
VOLUME /home/node/data
EXPOSE 4001 4001/udp 14001/udp 24001/udp
# Not through npx, which would not pass SIGTERM on.
ENTRYPOINT ["node_modules/.bin/seedmesh"]
CMD ["gateway"]
