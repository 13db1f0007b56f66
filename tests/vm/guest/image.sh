# shellcheck shell=bash
# The container image, under podman.

# The Dockerfile's last stage. Its first would need a registry, so the host did that stage's work.
build_image() {
    tac /mnt/Dockerfile | sed '/^FROM /q' | tac >/tmp/Dockerfile
    podman build --format docker --network none --build-context build=/mnt/build \
        --file /tmp/Dockerfile --tag samlmd /mnt/kubernetes
}

# settings_of MANIFEST: prints the settings in its ConfigMap.
settings_of() {
    sed -n '/config.toml: |/,/^---/s/^    //p' "/mnt/kubernetes/$1.yaml"
}

# contain NAME [OPTIONS]: runs the image as confined as the manifests have it.
contain() {
    podman run --detach --replace --name "$1" --network host --read-only --cap-drop all \
        --security-opt no-new-privileges --tmpfs /var/lib/samlmd:mode=1777 \
        --volume "/tmp/$1.toml:/etc/samlmd/config.toml:ro" "${@:2}" samlmd
    eventually podman healthcheck run "$1"
}

test_sidecar_container_resolves_through_a_central_one() {
    trap 'podman rm --all --force' EXIT
    build_image
    install -d -o 65532 /tmp/signer /tmp/sidecar-socket /tmp/partners
    podman run --rm --network none --volume /tmp/signer:/out --workdir /out samlmd keygen --algorithm p256
    publish member feed.xml
    { settings_of central && feed feed.xml; } >/tmp/central.toml
    settings_of sidecar >/tmp/sidecar.toml

    contain central --volume /tmp/signer:/etc/samlmd-signer:ro --volume /srv:/srv:ro \
        --volume /tmp/partners:/etc/samlmd-partners:ro --tmpfs /run/samlmd:mode=1777
    contain sidecar --volume /tmp/signer/signer.pem:/etc/samlmd-central/signer.pem:ro \
        --volume /tmp/sidecar-socket:/run/samlmd --add-host samlmd.samlmd.svc.cluster.local:127.0.0.1
    socket=/tmp/sidecar-socket/samlmd.sock comes_from upstream member

    podman stop central sidecar
    [ "$(podman inspect --format '{{.State.ExitCode}}' central sidecar | xargs)" = "0 0" ]
}
