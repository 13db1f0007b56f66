# From the project's root: docker build -f deploy/Dockerfile -t samlmd .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --profile dist --locked --bin samlmd && deploy/image-root target/dist/samlmd /image

FROM scratch
COPY --from=build /image /
USER 65532:65532
ENV SAMLMD_LISTEN_SOCKET=/run/samlmd/samlmd.sock SAMLMD_CACHE_DIRECTORY=/var/lib/samlmd
HEALTHCHECK CMD ["/usr/bin/samlmd", "health"]
ENTRYPOINT ["/usr/bin/samlmd"]
CMD ["serve"]
