//! Substitution expressions, and their POSIX syntax.

use crate::ddds::substitution::Substitution;

pub fn apply(expression: &str, input: &str) -> Result<Option<String>, &'static str> {
    Ok(Substitution::parse(expression)?.apply(input, 0)?.map(|output| output.text))
}

#[test]
fn the_output_is_the_expanded_replacement_alone() {
    for (expression, input, expected) in [
        ("!b!x!", "abc", Some("x")),
        ("!z!x!", "abc", None),
        ("!!x!", "abc", Some("x")),
        ("!b!!", "abc", None),
        (r"!a(z)?!\1!", "abc", None),
        (r"!(a)(z)?(b)!\3\2\1\1!", "abc", Some("baa")),
        (r"!(A(B(C)DE)(F)G)!\1 \2 \3 \4!", "ABCDEFG", Some("ABCDEFG BCDE C F")),
        (r"!(a)(b)(c)(d)(e)(f)(g)(h)(i)(j)!\9\10!", "abcdefghij", Some("ia0")),
        ("!(a)!$1 ${1} $0 & $$!", "a", Some("$1 ${1} $0 & $$")),
        (r"!(a)!\\1!", "a", Some(r"\1")),
        (r"!(.*)!<\1>!", r"\1 & $1", Some(r"<\1 & $1>")),
        ("!ABC!x!", "abc", None),
        (r"!(A[B]C)!X\1!i", "aBc", Some("XaBc")),
        (r"!(ü+)!\1!", "bücher", Some("ü")),
    ] {
        assert_eq!(apply(expression, input), Ok(expected.map(String::from)), "{expression}");
    }
}

#[test]
fn an_escaped_delimiter_is_a_literal() {
    for (expression, input, expected) in [
        (r"!^a\!b$!x\!y!", "a!b", "x!y"),
        (r"/^(a\/b)$/https:\/\/\1/", "a/b", "https://a/b"),
        (r"|^(a\|b)$|\1|", "a|b", "a|b"),
        (r"#([\#]+)#\1#", r"\##", "##"),
        (r"d(\d)d\1d", "1d", "d"),
        (r"!a\\!x\\!", r"a\", r"x\"),
    ] {
        assert_eq!(apply(expression, input), Ok(Some(expected.into())), "{expression}");
    }
}

#[test]
fn expressions_mean_what_posix_says_and_not_what_rust_says() {
    for (ere, input, matched) in [
        (r"[\d]+", r"1\d2", r"\d"),
        (r"[a\]+", r"a\]", r"a\"),
        ("[[a]+", "x[a]", "[a"),
        ("[a&&b]+", "xa&b", "a&b"),
        ("[a~~b]+", "xa~b", "a~b"),
        ("[+--]+", "x+,-", "+,-"),
        ("[]a]+", "x]a", "]a"),
        ("[^]a]+", "]xya", "xy"),
        ("[a-]+", "xa-", "a-"),
        ("[-a]+", "x-a", "-a"),
        ("[a^]+", "x^a", "^a"),
        ("[[:digit:][:upper:]_]+", "a1B_c", "1B_"),
        ("[^[:alpha:]]+", "ab12c", "12"),
        ("[[.-.][=a=]]+", "xa-", "a-"),
        (".+?", "abc", "abc"),
        ("a*?", "aaa", "aaa"),
        ("a{1,2}?", "aaa", "aa"),
        ("a{2}", "aaa", "aa"),
        ("a{2,}", "aaa", "aaa"),
        ("a{2}{2}", "aaaaa", "aaaa"),
        ("(ab)+c|d", "xababc", "ababc"),
        ("a{b}", "a{b}", "a{b}"),
        ("a b#c]", "a b#c]", "a b#c]"),
        (r"\<\.\?", "a<.?", "<.?"),
        (r":\d+", "host:443/", ":443"),
    ] {
        assert_eq!(apply(&format!(r"!({ere})!\1!"), input), Ok(Some(matched.into())), "{ere}");
    }
}

#[test]
fn of_several_ways_to_match_the_first_is_taken_where_posix_takes_the_longest() {
    for (expression, ours) in
        [(r"!(a|ab)!\1!", "a"), (r"!(a?(ab)?)!\1!", "a"), (r"!^(a|ab)$!\1!", "ab")]
    {
        assert_eq!(apply(expression, "ab"), Ok(Some(ours.into())), "{expression}");
    }
}

#[test]
fn the_standards_own_expression_compiles() {
    let ere = r"^([^:/?#]+:)?/*([^:/?#]*@)?(([^/?:#]*\.)*(([^/?#:\.]+)\.([^/?#:\.]+)))(:\d+)?([^?#]*)(\?[^#]*)?(#.*)?$";
    let output = apply(&format!(r"!{ere}!\3 \5 \8!"), "https://idp.example.org:8443/idp?a#b");
    assert_eq!(output, Ok(Some("idp.example.org example.org :8443".into())));
}

#[test]
fn a_malformed_or_costly_expression_is_refused_with_its_fault() {
    let long_output = format!("!(.*)!{}!", r"\1".repeat(100));
    for (expression, words) in [
        ("", "begin with a delimiter"),
        ("1a1b1", "begin with a delimiter"),
        ("iaibi", "begin with a delimiter"),
        (r"\a\b\", "begin with a delimiter"),
        ("éaébé", "begin with a delimiter"),
        ("!^.*$!https://md.example.org/", "lacks a delimiter"),
        (r"!a!b\!", "lacks a delimiter"),
        ("!a!b!g", "only the flag i"),
        ("!a!b!c!", "only the flag i"),
        (r"!(a)!\2!", "refers to a group"),
        (r"!(a)!\0!", "refers to a group"),
        ("!(a!b!", "unbalanced"),
        ("!a)!b!", "unbalanced"),
        ("![a!b!", "unbalanced"),
        ("![]!b!", "unbalanced"),
        ("!a{1!b!", "unbalanced"),
        ("!*a!b!", "repeats nothing"),
        ("!(?i)a!b!", "repeats nothing"),
        ("!(?:a)!b!", "repeats nothing"),
        (r"!(a)\1!b!", "does not define"),
        (r"!\p{L}!b!", "does not define"),
        (r"!\x61!b!", "does not define"),
        ("![[:word:]]!b!", "unknown character class"),
        ("![[.space.]]!b!", "unknown collating element"),
        ("![z-a]!b!", "no POSIX extended"),
        ("!a{2,1}!b!", "no POSIX extended"),
        ("!(.{255}){255}!b!", "too large"),
        (r"!(.)$!\1!", "not UTF-8"),
        (&long_output, "longer than 4096"),
    ] {
        let problem = apply(expression, &"é".repeat(30)).expect_err(expression);
        assert!(problem.contains(words), "{expression}: {problem}");
    }
}

#[test]
fn an_expression_that_backtracking_could_never_finish_is_answered() {
    assert_eq!(apply("!^(a*)*(a|aa)+b$!x!", &"a".repeat(1024)), Ok(None));
}
