FROM rust:1.95-trixie AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --package lakewire \
    && cp target/release/lakewire /usr/local/bin/

FROM debian:trixie-slim
# The certificates are for cloud storage.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 lakewire \
    && useradd --uid 10001 --gid lakewire --no-create-home --shell /usr/sbin/nologin lakewire \
    && install --directory --owner lakewire --group lakewire /lake
COPY --from=build /usr/local/bin/lakewire /usr/local/bin/
USER 10001:10001
# At this address the server does not start without a password, and either TLS or LAKEWIRE_ALLOW_PLAINTEXT.
ENV LAKEWIRE_LAKE=/lake LAKEWIRE_LISTEN=0.0.0.0:5432
VOLUME /lake
EXPOSE 5432
ENTRYPOINT ["lakewire"]
CMD ["serve"]
