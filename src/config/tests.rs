use std::time::Duration;

use super::*;
use crate::setting::decode_text;

const EXAMPLE: &str = include_str!("../../config.example.toml");

fn with(text: &str, variables: &[(&str, &str)]) -> Result<Config, SettingsError> {
    let variables = variables.iter().map(|(name, value)| (name.to_string(), value.to_string()));
    Config::assemble(text, Path::new("/etc/samlmd"), variables)
}

fn uncommented_example() -> String {
    let lines = EXAMPLE.lines().map(|line| match line.strip_prefix('#') {
        Some(setting) if !setting.starts_with(' ') => setting,
        _ => line,
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn the_example_as_shipped_is_the_defaults() {
    assert_eq!(with(EXAMPLE, &[]).unwrap(), Config::default());
}

#[test]
fn every_line_that_the_example_comments_out_loads() {
    let config = with(&uncommented_example(), &[]).unwrap();
    assert_eq!((config.feed.len(), config.upstream.len(), config.trust.pin.len()), (2, 1, 1));
}

/// A refusal lists the keys that a section takes, so no list here can fall behind.
#[test]
fn the_example_explains_every_setting() {
    let lists = [
        "[[trust.pin]]",
        "[[discovery.sp]]",
        "[[partner]]",
        "[[feed]]",
        "[[upstream]]",
        "[[rewrite]]",
    ]
    .map(String::from);
    for header in SECTIONS.iter().map(|section| format!("[{section}]")).chain(lists) {
        let refusal = with(&format!("{header}\nzzz = 1"), &[]).unwrap_err().to_string();
        let (_, expected) = refusal.lines().next().unwrap().split_once("expected").unwrap();
        let (_, section) = EXAMPLE.split_once(&format!("{header}\n")).expect(&header);
        for key in expected.split('`').skip(1).step_by(2).filter(|key| !["pin", "sp"].contains(key))
        {
            assert!(section.contains(&format!("{key} = ")), "{header} {key}");
        }
    }
}

#[test]
fn relative_paths_start_at_the_files_folder() {
    let mut config = with("[[feed]]\nfile = 'md'\ncerts = ['/abs.pem', 'a/b.pem']", &[]).unwrap();
    let paths: Vec<_> = config.paths().map(|path| path.display().to_string()).collect();
    assert_eq!(paths, ["/abs.pem", "/etc/samlmd/a/b.pem", "/etc/samlmd/md"]);
}

#[test]
fn variables_override_the_file() {
    let variables = [
        ("SAMLMD_CACHE_MAX_DURATION", "5m"),
        ("SAMLMD_LIMITS_NESTING", "7"),
        ("SAMLMD_TRUST_KEEP_CLAIMS", "true"),
        ("SAMLMD_TRUST_DENY_DOMAINS", "a.example, b.example"),
        ("SAMLMD_SIGNING_PUBLISHER", "42"),
        ("SAMLMD_SERVICE_HOST", "set by Kubernetes"),
    ];
    let config = with("[cache]\nmax_duration = '1h'", &variables).unwrap();
    assert_eq!(config.cache.max_duration.0, Duration::from_secs(300));
    assert_eq!((config.limits.nesting, config.trust.keep_claims), (7, true));
    assert_eq!((config.trust.deny_domains.len(), config.signing.publisher.as_str()), (2, "42"));
}

#[test]
fn a_bad_variable_is_named() {
    for (name, value, cause) in [
        ("SAMLMD_CACHE_MEMROY", "lots", "unknown field"),
        ("SAMLMD_CACHE_MEMORY", "lots", "not a size"),
        ("SAMLMD_LIMITS_NESTING", "lots", "expected a whole number"),
        ("SAMLMD_CACHE_DIRECTORY", "caf\u{fffd}", "not UTF-8"),
    ] {
        let error = with("", &[(name, value)]).unwrap_err().to_string();
        assert!(error.starts_with(name) && error.contains(cause), "{error}");
    }
}

#[test]
fn marked_encodings_and_line_ends_read_alike() {
    let utf16: Vec<u8> =
        "\u{feff}# é\r\n[dns]\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let joined = "\u{feff}# é\r\n\u{feff}[dns]\r\n\u{1a}".as_bytes();
    for bytes in [
        &utf16[..],
        &utf16[2..],
        joined,
        "\u{feff}# é\n[dns]\n".as_bytes(),
        "# é\r[dns]\r".as_bytes(),
    ] {
        assert_eq!(decode_text(bytes).unwrap(), "# é\n[dns]\n");
    }
    assert_eq!(
        decode_text(b"\n# \xe9").unwrap_err(),
        "line 2 is not UTF-8; save the file as UTF-8"
    );
}

#[test]
fn mistake_is_told_with_its_line_and_setting_and_no_secret() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (text, told) in [
        (
            "\n[limits]\nnesting = -1",
            "line 3: limits.nesting: expected a whole number, zero or more",
        ),
        ("dns.naptr = 'no'", "line 1: dns.naptr: expected true or false, and found text"),
        ("listen.tcp = 8080", "listen.tcp: expected an address and a port"),
        ("listen.tcp = 'localhost'", "listen.tcp: expected an address and a port"),
        ("signing.key = 1", "signing.key: expected text in quotes, and found 1"),
        ("log.level = 3", "log.level: expected one of [\"error\","),
        ("dns.timeout =\u{a0}'2s'", "is not a plain space"),
        ("dns.timeout = “2s”", "curly quotes"),
        ("[[cache]]", "line 1: cache: expected a [section], and found a list"),
        ("[[feed]]\n[[feed]]\ncerts = 'a.pem'", "line 3: feed.certs: expected a list"),
        ("\n[[upstream]]\ncerts = []", "line 2: upstream: missing field `url`"),
        ("[trust]\nallow_domains = [\n'a.example',\n'*'\n]", "line 4: trust.allow_domains: "),
        ("[dns]\n\n[dns]", "line 3: duplicate key\n  [dns]"),
        ("fetch.proxy = 'http://me:secret@proxy:x'", "fetch.proxy: invalid port number"),
        ("fetch.proxy = 'http://me:secret@proxy", "line 1: "),
        ("[[feed]]\nulr = 'https://a.example/?secret'", "line 2: feed.ulr: unknown field"),
    ] {
        std::fs::write(&file, text).unwrap();
        let error = Config::load(Some(file.path())).unwrap_err().to_string();
        assert!(error.contains(told) && !error.contains("secret"), "{error}");
    }
}

#[test]
fn what_is_shown_loads_to_the_same() {
    let variables = [
        ("SAMLMD_CACHE_MEMORY", "33554433"),
        ("SAMLMD_CACHE_DISK", "1.5GB"),
        ("SAMLMD_CACHE_MAX_DURATION", "2y 1ns"),
        ("SAMLMD_DNS_TIMEOUT", "1500ms"),
        ("SAMLMD_FETCH_NO_PROXY", ".a.example, 10.0.0.1"),
        ("SAMLMD_TRUST_ACCEPT", "[]"),
    ];
    for text in ["", &uncommented_example()] {
        for variables in [&[][..], &variables] {
            let config = with(text, variables).unwrap();
            assert_eq!(with(&config.to_toml().unwrap(), &[]).unwrap(), config);
        }
    }
}
