//! Keeps the table in `docs/conformance.md` true to the tests.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

fn collect_tests(path: &Path, names: &mut HashSet<String>) {
    if path.is_dir() {
        path.read_dir().unwrap().for_each(|entry| collect_tests(&entry.unwrap().path(), names));
    } else if path.extension().is_some_and(|extension| extension == "rs") {
        let pattern = r"#\[(?:tokio::)?test(?-u:\b).*\](?-u)\s*(?:async )?fn (\w+)";
        let test = regex::Regex::new(pattern).unwrap();
        names.extend(test.captures_iter(&fs::read_to_string(path).unwrap()).map(|it| it[1].into()));
    }
}

#[test]
fn each_requirement_names_tests_that_exist_or_a_departure() {
    let (root, mut tests) = (Path::new(env!("CARGO_MANIFEST_DIR")), HashSet::new());
    collect_tests(&root.join("src"), &mut tests);
    collect_tests(&root.join("tests/suite"), &mut tests);
    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let rows: Vec<_> = page.lines().filter(|line| line.starts_with('|')).skip(2).collect();
    assert!(rows.len() > 30);
    for row in rows {
        let named: Vec<_> = row.rsplit('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect();
        assert!(!named.is_empty() || row.contains("**Departure"), "{row}");
        for name in named {
            assert!(tests.contains(name), "there is no test {name}");
        }
    }
}
