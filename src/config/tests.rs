use std::time::Duration;

use super::*;

const EXAMPLE: &str = include_str!("../../config.example.toml");

fn with(text: &str, variables: &[(&str, &str)]) -> Result<Config, SettingsError> {
    let variables = variables.iter().map(|(name, value)| (name.to_string(), value.to_string()));
    Config::assemble(text, Path::new("/etc/samlmd"), variables)
}

#[test]
fn the_example_as_shipped_is_the_defaults() {
    assert_eq!(with(EXAMPLE, &[]).unwrap(), Config::default());
}

#[test]
fn every_line_that_the_example_comments_out_loads() {
    let lines = EXAMPLE.lines().map(|line| match line.strip_prefix('#') {
        Some(setting) if !setting.starts_with(' ') => setting,
        _ => line,
    });
    let config = with(&lines.collect::<Vec<_>>().join("\n"), &[]).unwrap();
    assert_eq!((config.feed.len(), config.upstream.len(), config.trust.pin.len()), (2, 1, 1));
}

/// A refusal lists the keys that a section takes, so no list here can fall behind.
#[test]
fn the_example_explains_every_setting() {
    let lists = ["[[trust.pin]]", "[[partner]]", "[[feed]]", "[[upstream]]", "[[rewrite]]"]
        .map(String::from);
    for header in SECTIONS.iter().map(|section| format!("[{section}]")).chain(lists) {
        let refusal = with(&format!("{header}\nzzz = 1"), &[]).unwrap_err().to_string();
        let (_, expected) = refusal.lines().next().unwrap().split_once("expected").unwrap();
        let (_, section) = EXAMPLE.split_once(&format!("{header}\n")).expect(&header);
        for key in expected.split('`').skip(1).step_by(2).filter(|key| *key != "pin") {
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
    for bytes in [&utf16[..], "\u{feff}# é\n[dns]\n".as_bytes(), "# é\r[dns]\r".as_bytes()] {
        assert_eq!(decode_text(bytes).unwrap(), "# é\n[dns]\n");
    }
    assert_eq!(
        decode_text(b"\n# \xe9").unwrap_err(),
        "line 2 is not UTF-8; save the file as UTF-8"
    );
}
