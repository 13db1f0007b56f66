//! Service, then order, then preference.

use super::*;

/// Reads rules like `10 20 https:idp a`. Each leads to the path that is its last word, except that
/// `never` does not match and `broken` gives no URL.
fn rules(lines: &str) -> Vec<Record> {
    let rule = |line: &str| {
        let [order, preference, service, path] = line.split_whitespace().collect::<Vec<_>>()[..]
        else {
            panic!("bad rule: {line}");
        };
        let regexp = match path {
            "never" => "!^urn:!https://md.example.org/!".into(),
            "broken" => "!.*!nowhere!".into(),
            _ => format!("!.*!https://md.example.org/{path}!"),
        };
        Record {
            order: order.parse().unwrap(),
            preference: preference.parse().unwrap(),
            ..record("U", &format!("PID2U+{service}"), &regexp, ".")
        }
    };
    lines.split(',').map(rule).collect()
}

fn paths(role: Option<Role>, records: &[Record]) -> String {
    let taken = select(ID, role, records).into_iter().filter_map(|(_, verdict)| match verdict {
        Verdict::Taken(Lead::Url(to, _)) => Some(to.url.path()[1..].to_owned()),
        _ => None,
    });
    taken.collect::<Vec<_>>().join(" ")
}

#[test]
fn the_first_order_that_matches_gives_the_alternatives_by_preference() {
    for (lines, expected) in [
        ("10 30 https c, 10 9 https a, 10 10 https b", "a b c"),
        ("100 1 https b, 20 65535 https a", "a"),
        ("10 1 https never, 20 2 https b, 20 1 https a, 30 1 https c", "a b"),
        ("10 1 https broken, 20 1 ftp x, 30 1 https a", "a"),
        ("10 1 https a, 10 2 https never, 10 3 https b", "a b"),
        ("10 1 uddi wsdl, 20 1 https a, 30 1 uddi late", "wsdl a"),
        ("10 1 https b, 10 1 https a", "a b"),
    ] {
        assert_eq!(paths(None, &rules(lines)), expected, "{lines}");
    }
}

#[test]
fn the_service_is_chosen_before_the_order() {
    let (idp, sp) = (Some(Role::Idp), Some(Role::Sp));
    let mixed = "10 1 https:spsso sp, 20 1 https any, 30 1 https:idpsso idp";
    for (role, lines, expected) in [
        (sp, mixed, "sp"),
        (idp, mixed, "any"),
        (None, mixed, "any"),
        (idp, "10 1 https any, 10 1 https:idpsso idp", "idp any"),
        (idp, "10 1 https any, 10 2 https:idpsso idp", "any idp"),
        (idp, "10 1 https:spsso sp", ""),
        (None, "10 1 https any, 10 1 https:idpsso idp", "any"),
        (None, "10 2 https:spsso sp, 10 1 https:idpsso idp, 20 1 https:pdp pdp", "idp sp"),
        (None, "10 1 https never, 20 1 https:idpsso idp", "idp"),
        (None, "10 1 uddi wsdl, 20 1 https:idpsso idp", "wsdl idp"),
    ] {
        assert_eq!(paths(role, &rules(lines)), expected, "{role:?}: {lines}");
    }
}

#[test]
fn every_record_is_told_why_it_was_skipped() {
    let records = rules("40 1 https b, 30 1 https a, 20 1 https never, 10 1 https:pdp c");
    let verdicts: Vec<_> = select(ID, None, &records).into_iter().map(|(_, it)| it).collect();
    use Verdict::{NoMatch, Shadowed, Taken, Typed};
    assert!(matches!(verdicts[..], [Typed, NoMatch, Taken(_), Shadowed(30)]), "{verdicts:?}");
}

#[test]
fn a_non_terminal_rule_puts_later_orders_out() {
    let mut records = rules("200 1 https a");
    records.push(record("", "", "", "next.example.org."));
    assert_eq!(select(ID, None, &records)[1].1, Verdict::Shadowed(100));
}

#[test]
fn one_look_up_tries_a_hundred_rules() {
    let id = EntityId::parse(ID, 1024).unwrap();
    let mut selector = Selector::new(Question::Entity(&id, None));
    selector.select(&rules(&["10 1 https never"; 99].join(",")));
    let last = rules("10 1 https a, 10 2 https b");
    let verdicts = selector.select(&last);
    assert!(matches!(verdicts[..], [(_, Verdict::Taken(_)), (_, Verdict::Unsupported(_))]));
}
