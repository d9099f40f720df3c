# From the top of the repository: docker build -f deploy/Dockerfile -t chh:0.2.0 .
FROM rust:1.95-slim-trixie AS build
# librdkafka and OpenSSL are compiled into the binary. Debian drops old versions, so no pins.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ make perl \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target,sharing=locked \
    cargo build --release --locked --bin chh && cp target/release/chh /chh

# The builder's glibc and CA certificates; no shell.
FROM gcr.io/distroless/cc-debian13:nonroot
COPY --from=build /chh /usr/local/bin/chh
USER 65532:65532
EXPOSE 9464
ENTRYPOINT ["/usr/local/bin/chh"]
CMD ["--help"]
