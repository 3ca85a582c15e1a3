# Build from the project's root: docker build --file deploy/Dockerfile --tag icn-manager .
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock build.rs ./
COPY benches benches
COPY examples examples
COPY proto proto
COPY src src
RUN cargo build --locked --release --bin icn-manager

FROM ${RUNTIME_IMAGE} AS base
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --uid 7450 --user-group --no-create-home --shell /usr/sbin/nologin icn \
    && install --directory --owner icn --group icn /data /credentials

# etcd from the distribution, for deploy/compose/ha.yml.
FROM base AS etcd
RUN apt-get update && apt-get install --yes --no-install-recommends etcd-server \
    && rm -rf /var/lib/apt/lists/*
USER 7450
ENTRYPOINT ["etcd"]

# The program with nginx, for routers and for the example's origin and traffic.
FROM base AS router
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates curl nginx-light \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner icn --group icn /handover/1 /handover/2 /handover/3 /handover/4
COPY --from=build /source/target/release/icn-manager /usr/local/bin/
USER 7450
WORKDIR /data
ENTRYPOINT ["icn-manager"]

FROM base AS manager
COPY --from=build /source/target/release/icn-manager /usr/local/bin/
USER 7450
WORKDIR /data
EXPOSE 7450 7451
ENTRYPOINT ["icn-manager"]
CMD ["--help"]
