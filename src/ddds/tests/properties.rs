//! Seeded random rules.

use fastrand::Rng;

use super::expressions::apply;
use super::*;

fn pick<'a>(rng: &mut Rng, choices: &'a str) -> &'a str {
    rng.choice(choices.split(' ').collect::<Vec<_>>()).unwrap()
}

fn some(rng: &mut Rng, choices: &str, most: usize) -> String {
    (0..rng.usize(..=most)).map(|_| pick(rng, choices)).collect()
}

#[test]
fn escaped_text_matches_itself_and_nothing_else() {
    const SYMBOLS: &str = r"a B 1 é . [ ] \ ( ) * + ? { } | ^ $ ! & ~ - # / < ,";
    let mut rng = Rng::with_seed(3402);
    for _ in 0..300 {
        let [text, other] = [(); 2].map(|()| format!("x{}", some(&mut rng, SYMBOLS, 6)));
        let escape = |it| r".[\()*+?{|^$!".contains(it).then_some('\\').into_iter().chain([it]);
        let expression = format!(r"!^({})$!\1!", text.chars().flat_map(escape).collect::<String>());
        assert_eq!(apply(&expression, &text), Ok(Some(text.clone())), "{expression}");
        assert_eq!(apply(&expression, &other).unwrap().is_some(), other == text, "{expression}");
    }
}

#[test]
fn the_order_of_arrival_changes_nothing_and_one_order_is_taken() {
    let mut rng = Rng::with_seed(3403);
    for _ in 0..150 {
        let rule = |rng: &mut Rng| {
            let service =
                pick(rng, "PID2U+https PID2U+https:idp PID2U+https:sp PID2U+uddi E2U+sip");
            let regexp = format!("!{}!https://md.example.org/{}!", pick(rng, "h z ("), rng.u8(..3));
            let (order, preference) = (rng.u16(..3), rng.u16(..3));
            Record { order, preference, ..record("U", service, &regexp, ".") }
        };
        let mut records: Vec<_> = (0..8).map(|_| rule(&mut rng)).collect();
        let role = rng.choice([None, Some(Role::Idp)]).unwrap();
        let documents = |records: &[Record]| -> Vec<_> {
            let verdicts = select(ID, role, records).into_iter();
            let is_document = |it: &Verdict| matches!(it, Verdict::Taken(lead) if lead.is_usable());
            verdicts.filter(|(_, it)| is_document(it)).map(|(record, _)| record).collect()
        };
        let taken = documents(&records);
        rng.shuffle(&mut records);
        assert_eq!(documents(&records), taken);
        assert!(taken.is_sorted_by(|a, b| a.order == b.order && a.preference <= b.preference));
        let could_match = records.iter().any(|it| !documents(std::slice::from_ref(it)).is_empty());
        assert_eq!(could_match, !taken.is_empty(), "{records:?}");
    }
}

#[test]
fn no_rule_shows_a_local_part_or_makes_a_host_of_it() {
    const ERE: &str = r". .* [^@]* [a-q] @ q + ? {2} | ( ) [ \ ^ $ é";
    const OUTPUT: &str = r"\1 \1 \2 / / ? # @ : . .. %2e a.example \\ é";
    let mut rng = Rng::with_seed(3404);
    let mut personal = 0;
    for _ in 0..1500 {
        let ere = format!("({})({})", pick(&mut rng, "[^@]* .* q* ..."), some(&mut rng, ERE, 2));
        let start = pick(&mut rng, "https:// https://md.example.org https://md.example.org/ n.");
        let regexp = format!("!{ere}!{start}{}!", some(&mut rng, OUTPUT, 4));
        let rule = record(if start == "n." { "" } else { "U" }, "NID2U+https", &regexp, ".");
        let verdict = verdict("qqqqq@example.org", None, rule);
        assert!(!format!("{verdict} {verdict:?}").contains("qq"), "{regexp}: {verdict}");
        if let Verdict::Taken(Lead::Url(to, _)) = verdict {
            assert!(!to.url.authority().contains(['q', '@']), "{regexp}");
            assert!(to.personal || !to.url.as_str().contains('q'), "{regexp}");
            personal += usize::from(to.personal);
        }
    }
    assert!(personal > 20, "only {personal} rules used the local part");
}
