# shellcheck shell=bash disable=SC2154 # world.sh sets the variables.
# The Debian package, under systemd.

# unit_has PROPERTY PATTERN
unit_has() {
    systemctl show samlmd.service --value --property "$1" | grep -x -e "$2"
}

install_with_a_feed() {
    dpkg --install /mnt/new/*.deb
    publish member feed.xml
    feed feed.xml >>"$settings"
}

test_installing_starts_nothing_and_purging_leaves_nothing() {
    install_with_a_feed
    unit_has ActiveState inactive
    systemctl enable --now samlmd
    comes_from feed member
    [ "$(ps -o user= -p "$(unit_has MainPID '.*')")" = samlmd ]
    dpkg --purge samlmd
    fails pgrep -x samlmd
    [ -z "$(find /etc /var/lib /run/samlmd -name '*samlmd*' ! -path /run/samlmd)" ]
}

test_manuals_steps_give_signed_answers_over_tcp() {
    install_with_a_feed
    systemctl start samlmd
    from_manual stacks.md "Over TCP" sh 1 | sh -e
    from_manual stacks.md "Over TCP" toml 1 >>"$settings"
    from_manual stacks.md "Over TCP" sh 2 | sh -e
    curl -fsS http://127.0.0.1:8080/entities/urn:example:member |
        samlmd check - --cert /etc/samlmd/signer.pem
    # A client of the socket cannot read the key, and does not need it.
    from_manual stacks.md "Over the socket" sh 1 | sh -e
    fails sudo -u www-data cat /etc/samlmd/signer.key
    sudo -u www-data samlmd resolve urn:example:member
}

test_manuals_steps_open_the_socket_to_one_user() {
    install_with_a_feed
    from_manual stacks.md "Over the socket" sh 1 | sh -e
    sudo -u www-data samlmd resolve urn:example:member --socket "$socket"
    fails sudo -u nobody samlmd resolve urn:example:member --socket "$socket"
}

test_a_request_starts_the_daemon() {
    install_with_a_feed
    systemctl start samlmd.socket
    unit_has ActiveState inactive
    comes_from feed member
}

test_reload_applies_good_settings_and_fails_on_bad_ones() {
    install_with_a_feed
    systemctl start samlmd
    local pid good
    pid=$(unit_has MainPID '.*')
    publish second second.xml
    feed second.xml >>"$settings"
    systemctl reload samlmd
    comes_from feed second

    good=$(cat "$settings")
    for bad in nonsense "$(feed mistyped.xml)" "$(feed feed.xml?again stranger)"; do
        printf '%s\n' "$good" "$bad" >"$settings"
        fails systemctl reload samlmd
        curl -fsS --unix-socket "$socket" http://localhost/readyz
        comes_from feed second
    done
    unit_has MainPID "$pid"
}

test_bad_settings_leave_the_unit_failed_and_commands_do_not_hang() {
    install_with_a_feed
    echo nonsense >>"$settings"
    fails systemctl start samlmd
    # A unit that is to be restarted is "activating" meanwhile.
    unit_has ActiveState failed
    unit_has ExecMainStatus 2
    unit_has NRestarts 0
    local status=0
    timeout 100 samlmd health --socket "$socket" || status=$?
    [ $status = 1 ]
}

test_a_failed_feed_shows_in_the_status_line_and_as_a_warning() {
    dpkg --install /mnt/new/*.deb
    feed missing.xml >>"$settings"
    systemctl start samlmd
    eventually unit_has StatusText '.*feed.*'
    journalctl --sync
    journalctl "_SYSTEMD_INVOCATION_ID=$(unit_has InvocationID '.*')" --priority warning >/tmp/warnings
    grep missing.xml /tmp/warnings
    fails grep listening /tmp/warnings
}

test_one_command_adds_a_partner_that_outlives_a_restart_in_an_outage() {
    dpkg --install /mnt/new/*.deb
    printf '[fetch]\nca_file = "/srv/ca.pem"\nallow_networks = ["127.0.0.1/32"]\n' >>"$settings"
    systemctl start samlmd
    idp acme >/srv/www/acme.xml
    (umask 077 && samlmd partner add acme https://127.0.0.1:8443/acme.xml)
    eventually comes_from partner acme
    systemctl stop https
    systemctl restart samlmd
    comes_from partner acme
}

mellon_knows() {
    curl -sS -o /dev/null -w '%{redirect_url}' --cookie mellon-cookie=cookietest \
        "http://127.0.0.1/mellon/login?ReturnTo=/&IdP=urn:example:$1" | grep "^https://$1.example.test/"
}

test_timer_brings_a_new_partner_to_mellon_and_reloads_apache_only_for_a_change() {
    install_with_a_feed
    from_manual stacks.md "From files" sh 1 | sh -e
    openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=sp -keyout /srv/sp.key -out /srv/sp.pem
    {
        printf '%s\n' '<Location "/">' 'MellonEndpointPath /mellon' \
            'MellonSPPrivateKeyFile /srv/sp.key' 'MellonSPCertFile /srv/sp.pem' '</Location>'
        from_manual stacks.md mod_auth_mellon apache 1
    } >/etc/apache2/conf-enabled/samlmd.conf
    systemctl start apache2
    from_manual stacks.md mod_auth_mellon sh 1 | sh -e
    eventually mellon_knows member
    fails mellon_knows acme

    idp acme >/srv/acme.xml
    samlmd partner add acme /srv/acme.xml
    eventually mellon_knows acme

    systemctl stop samlmd-export.timer
    systemctl start samlmd-export samlmd-export-reload@apache2
    local reloaded
    reloaded=$(systemctl show apache2 --property ExecReload)
    systemctl start samlmd-export samlmd-export-reload@apache2
    [ "$(systemctl show apache2 --property ExecReload)" = "$reloaded" ]

    dpkg --purge samlmd
    [ -z "$(find /etc/systemd -name '*samlmd*' ! -type d)" ]
}

test_watchdog_restarts_a_daemon_that_hangs() {
    install_with_a_feed
    systemctl start samlmd
    kill -STOP "$(unit_has MainPID '.*')"
    eventually unit_has NRestarts 1
    comes_from feed member
}

test_upgrade_keeps_the_settings_and_the_store() {
    dpkg --install /mnt/old/*.deb
    publish member feed.xml
    publish asked entities/urn:example:asked
    {
        feed feed.xml
        printf '[[upstream]]\nurl = "http://127.0.0.1:8000/"\ncerts = ["/srv/federation.pem"]\n'
        printf '[fetch]\nca_file = "/srv/ca.pem"\nallow_networks = ["127.0.0.1/32"]\n'
    } >>"$settings"
    systemctl enable --now samlmd
    comes_from feed member
    comes_from upstream asked
    # Version 0.1 has no partners.
    local has_partners=false
    [ "$(samlmd --version)" = "samlmd 0.1.0" ] || has_partners=true
    if $has_partners; then
        idp acme >/srv/www/acme.xml
        samlmd partner add acme https://127.0.0.1:8443/acme.xml
        eventually comes_from partner acme
    fi

    systemctl stop http https
    dpkg --force-confold --install /mnt/new/*.deb
    cmp "/proc/$(unit_has MainPID '.*')/exe" /mnt/build/image/usr/bin/samlmd
    comes_from feed member
    comes_from upstream asked
    if $has_partners; then comes_from partner acme; fi
    systemctl is-enabled samlmd
    systemctl reload samlmd
}
