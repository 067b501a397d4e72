# From the root of the repository: docker build --file deploy/Dockerfile --tag tiestream .
FROM rust:1-trixie AS build
WORKDIR /src
COPY . .
RUN cargo install --locked --path . --root /out

FROM debian:trixie-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libssl3t64 tzdata tzdata-legacy zlib1g \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 65532 -g 65532 /var/lib/tiestream
COPY --from=build /out/bin/tiestream /usr/local/bin/
USER 65532:65532
EXPOSE 9464
ENTRYPOINT ["tiestream"]
CMD ["--help"]
