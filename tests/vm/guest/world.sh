# shellcheck shell=bash disable=SC2034 # The tests use the variables.
# What the tests share: publishers on loopback, and ways to ask and to wait.

settings=/etc/samlmd/config.toml
socket=/run/samlmd/samlmd.sock

# Removes all that the test before left. /srv/www is then served on port 8000, and with TLS on 8443.
reset_world() {
    dpkg --purge samlmd
    systemctl stop http https apache2 || true
    rm -rf /etc/samlmd /etc/systemd/system/samlmd* /etc/apache2/conf-enabled/samlmd.conf /srv/www
    ! getent group samlmd || gpasswd --members '' samlmd
    systemctl reset-failed
    mkdir -p /srv/www/entities
    cd /srv || return
    [ -e tls.pem ] || make_keys
    systemd-run --collect --unit http busybox httpd -f -p 127.0.0.1:8000 -h /srv/www
    systemd-run --collect --unit https --working-directory /srv/www \
        openssl s_server -quiet -WWW -accept 127.0.0.1:8443 -key /srv/tls.key -cert /srv/tls.pem
    echo up >www/up
    eventually curl -fsS --cacert ca.pem http://127.0.0.1:8000/up https://127.0.0.1:8443/up --fail-early
}

make_keys() {
    local request=(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes)
    for name in ca federation stranger; do
        "${request[@]}" -subj "/CN=$name" -keyout $name.key -out $name.pem
    done
    "${request[@]}" -subj /CN=tls -keyout tls.key -out tls.pem -CA ca.pem -CAkey ca.key \
        -addext basicConstraints=CA:false -addext subjectAltName=IP:127.0.0.1
}

# idp NAME: prints the metadata of urn:example:NAME.
idp() {
    cat <<END
<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:example:$1">
  <IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data>
      <X509Certificate>$(grep -v -e ----- /srv/stranger.pem)</X509Certificate>
    </X509Data></KeyInfo></KeyDescriptor>
    <SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
      Location="https://$1.example.test/sso"/>
  </IDPSSODescriptor>
</EntityDescriptor>
END
}

# publish NAME PATH: serves that IdP at PATH, signed by the federation.
publish() {
    idp "$1" >/tmp/unsigned.xml
    /mnt/build/image/usr/bin/samlmd sign /tmp/unsigned.xml --valid-for 7d --cache-duration 1h \
        --key /srv/federation.key --cert /srv/federation.pem >"/srv/www/$2"
}

# feed PATH [SIGNER]: prints the settings of a feed.
feed() {
    printf '[[feed]]\nurl = "http://127.0.0.1:8000/%s"\ncerts = ["/srv/%s.pem"]\n' "$1" "${2:-federation}"
}

# comes_from SOURCE NAME: whether the daemon finds urn:example:NAME in that kind of source.
comes_from() {
    curl -sS -m 60 --unix-socket "$socket" "http://localhost/v1/resolve?id=urn:example:$2" >/tmp/answer
    jq -e --arg source "$1" '.source == $source' /tmp/answer || { cat /tmp/answer && false; }
}

# from_manual PAGE HEADING LANGUAGE N: prints the Nth such block under that heading, as installed.
from_manual() {
    awk -v heading="## $2" -v fence="\`\`\`$3" -v wanted="$4" '
        /^## / { under = $0 == heading }
        /^```$/ { inside = 0 }
        inside { print; found = 1 }
        under && $0 == fence && ++seen == wanted { inside = 1 }
        END { exit !found }' "/usr/share/doc/samlmd/docs/$1"
}

# `set -e` ignores a command that is negated with `!`.
fails() {
    ! "$@"
}

eventually() {
    local deadline=$((SECONDS + 120))
    until "$@"; do
        [ $SECONDS -lt $deadline ] || return
        sleep 0.5
    done
}
