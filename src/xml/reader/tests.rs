use std::io::{self, BufReader, Read};

use super::*;
use crate::units::Size;
use crate::xml;

fn parse(bytes: impl AsRef<[u8]>) -> Result<String> {
    xml::parse(bytes.as_ref(), &Limits::default()).map(|tree| tree.to_xml())
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn declared(encoding: &str, text: &[u8]) -> Vec<u8> {
    [format!("<?xml version='1.0' encoding='{encoding}'?><a>").as_bytes(), text, b"</a>"].concat()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, code: Code, cause: &str) {
    let error = parse(bytes).expect_err(cause);
    assert!(error.code == code && error.detail.contains(cause), "{cause}: {error:?}");
    assert!(error.detail.starts_with("line ") && error.detail.len() < 400, "{error}");
}

#[test]
fn what_xml_forbids_is_refused_with_its_cause() {
    let cases = [
        ("", "no root"),
        ("<!-- only -->", "no root"),
        ("<a><b></b>", "cut short"),
        ("<a><b", "not closed"),
        ("<a/><a/>", "more than one root"),
        ("<a/></a>", "</a>"),
        ("<a></b>", "</b>"),
        ("<a></a b='c'>", "</a b"),
        ("x<a/>", "outside the root"),
        ("<a/>x", "outside the root"),
        ("<a/>&#32;", "outside the root"),
        ("<![CDATA[]]><a/>", "outside the root"),
        ("\u{FEFF}\u{FEFF}<a/>", "outside the root"),
        ("<a>\u{1}</a>", "U+0001"),
        ("<a b='\0'/>", "U+0000"),
        ("<a><!--\u{FFFF}--></a>", "U+FFFF"),
        ("<a>&#1;</a>", "no character"),
        ("<a b='&#x0;'/>", "no character"),
        ("<a>&#xD800;</a>", "no character"),
        ("<a>&#xFFFE;</a>", "no character"),
        ("<a>&#X41;</a>", "no character"),
        ("<a>&#+65;</a>", "no character"),
        ("<a>&#99999999999;</a>", "no character"),
        ("<a>&nbsp;</a>", "undefined"),
        ("<a b='&nbsp;'/>", "undefined"),
        ("<a>x & y</a>", "reference"),
        ("<a b='x&y'/>", "&amp;"),
        ("<a b='<'/>", "attribute value"),
        ("<a>]]></a>", "]]>"),
        ("<a><!-- -- --></a>", "in a comment"),
        ("<a><!-- ---></a>", "in a comment"),
        ("<a><!---></a>", "comment"),
        ("<1a/>", "valid name"),
        ("<>", "valid name"),
        ("< a/>", "valid name"),
        ("<a$/>", "valid name"),
        ("<a\u{D7}/>", "valid name"),
        ("<:a/>", "valid name"),
        ("<a:b:c xmlns:a='u'/>", "valid name"),
        ("<a xmlns:='u'/>", "valid name"),
        ("<a / >", "valid name"),
        ("<a b/>", "no attribute"),
        ("<a b=c/>", "no attribute"),
        ("<a b='1'c='2'/>", "a space must"),
        ("<a b='1' c='' b='2'/>", "given twice"),
        ("<a xmlns:p='u' xmlns:q='&#117;' p:b='' q:b=''/>", "given twice"),
        ("<a xmlns='u' xmlns='u'/>", "declared twice"),
        ("<a xmlns:p=''/>", "empty namespace"),
        ("<a xmlns:xml='u'/>", "reserved"),
        ("<a xmlns:xmlns='u'/>", "reserved"),
        ("<a xmlns='http://www.w3.org/XML/1998/namespace'/>", "reserved"),
        ("<a xmlns:p='http://www.w3.org/2000/xmlns/'/>", "reserved"),
        ("<p:a/>", "not declared"),
        ("<a p:b=''/>", "not declared"),
        ("<a><b xmlns:p='u'/><p:c/></a>", "not declared"),
        ("<!DOCTYPE a><a/>", "DOCTYPE"),
        ("<!DOCTYPE a [<!ENTITY e SYSTEM 'file'>]><a>&e;</a>", "DOCTYPE"),
        (" <?xml version='1.0'?><a/>", "very first"),
        ("<a><?xml version='1.0'?></a>", "very first"),
        ("<?xml?><a/>", "declaration is malformed"),
        ("<?xml encoding='UTF-8' version='1.0'?><a/>", "declaration is malformed"),
        ("<?xml version='1.0' standalone='maybe'?><a/>", "declaration is malformed"),
        ("<?xml version='1.0'", "does not end"),
        ("<?xml version='1.1'?><a/>", "only 1.0"),
        ("<?XML x?><a/>", "no processing instruction"),
        ("<a><?p:q?></a>", "no processing instruction"),
        ("<a><? p?></a>", "no processing instruction"),
    ];
    for (xml, cause) in cases {
        assert_refused(xml, Code::BadDocument, cause);
    }
}

#[test]
fn text_and_attributes_are_normalised() {
    let cases = [
        ("<a>1\r\n2\r3\n\r4&#13;</a>", "<a>1\n2\n3\n\n4&#xD;</a>"),
        ("<a b='1\r\n2\t3&#9;&#10;&#13;'/>", "<a b=\"1 2 3&#x9;&#xA;&#xD;\"/>"),
        ("<a b = '\"&apos;>&lt;' ></a >", "<a b=\"&quot;'>&lt;\"/>"),
        ("<a><![CDATA[<&]]]]>>&amp;lt;]>&#x1F600;</a>", "<a>&lt;&amp;]]&gt;&amp;lt;]&gt;😀</a>"),
        ("<a>\u{85}\u{2028}\u{FEFF}\u{FFFD}</a>", "<a>\u{85}\u{2028}\u{FEFF}\u{FFFD}</a>"),
        ("<é·x xmlns='a&amp;b' xmlnsx='1'/>", "<é·x xmlns=\"a&amp;b\" xmlnsx=\"1\"/>"),
        ("<?xml-style x?><!--c-->\n<a><?p \n d ?><!----></a>\n", "<a><?p d ?><!----></a>"),
    ];
    for (xml, expected) in cases {
        assert_eq!(parse(xml).unwrap(), expected);
    }
}

#[test]
fn each_encoding_means_exactly_itself() {
    let with_declaration = "<?xml version='1.0' encoding='UTF-16'?><a>é😀</a>";
    let cases = [
        ("\u{FEFF}<?xml version='1.0' encoding='utf-8'?><a>é</a>".into(), "é"),
        (utf16("\u{FEFF}<a>é😀</a>", u16::to_le_bytes), "é😀"),
        (utf16("\u{FEFF}<a>é😀</a>", u16::to_be_bytes), "é😀"),
        (utf16(with_declaration, u16::to_le_bytes), "é😀"),
        (utf16(with_declaration, u16::to_be_bytes), "é😀"),
        (declared("ISO-8859-1", b"\xE9\x80"), "é\u{80}"),
        (declared("latin1", b"\x9F"), "\u{9F}"),
        (declared("windows-1252", b"\xE9\x80"), "é€"),
        (declared("ISO-8859-9", b"\xFD\x80"), "ı\u{80}"),
        (declared("ISO-8859-15", b"\xA4"), "€"),
        (declared("Shift_JIS", b"\x93\xFA"), "日"),
    ];
    for (bytes, text) in cases {
        assert_eq!(parse(bytes).unwrap(), format!("<a>{text}</a>"));
    }
}

#[test]
fn bytes_that_belie_their_encoding_are_refused() {
    let cases = [
        (b"<a>\xE9</a>".to_vec(), "not valid UTF-8"),
        (b"<a/>\xC3".to_vec(), "not valid UTF-8"),
        ([utf16("\u{FEFF}<a>", u16::to_le_bytes), vec![0, 0xD8, b'x', 0]].concat(), "UTF-16LE"),
        (declared("US-ASCII", b"\xE9"), "not valid US-ASCII"),
        (declared("UTF-16", b""), "is in UTF-8 but declares"),
        (declared("UTF-7", b""), "unknown"),
        ([b"\xEF\xBB\xBF".to_vec(), declared("ISO-8859-1", b"")].concat(), "is in UTF-8 but"),
        ([b"\xEF\xBB\xBF".to_vec(), declared("UTF-7", b"")].concat(), "unknown"),
        ([b"\xEF\xBB\xBF".to_vec(), declared("UTF-16", b"")].concat(), "is in UTF-8 but"),
        (utf16("<?xml version='1.0' encoding='UTF-8'?><a/>", u16::to_le_bytes), "in UTF-16LE but"),
        (utf16("<?xml version='1.0' encoding='UTF-16BE'?><a/>", u16::to_le_bytes), "but declares"),
        (declared("ISO-2022-JP", b""), "parsers disagree"),
    ];
    for (bytes, cause) in cases {
        assert_refused(bytes, Code::BadDocument, cause);
    }
}

#[test]
fn errors_name_the_line() {
    let lines = "<b/>\r\n".repeat(9000);
    for flaw in [&b"<c d/>"[..], b"\x01", b"\xFF", b"</c>", b"<c d='\xFF'/>"] {
        assert_refused(
            [b"<a>", lines.as_bytes(), flaw, b"\n\n"].concat(),
            Code::BadDocument,
            "line 9001:",
        );
    }
}

#[test]
fn no_construct_grows_without_bound() {
    let numbered = |count, each: fn(usize) -> String| (0..count).map(each).collect::<String>();
    let long = |i| format!(" xmlns:p{i}='{}'", "u".repeat(1000));
    let cases = [
        ("<a>".repeat(101), "limits.nesting"),
        (format!("<{}/>", "a".repeat(1025)), "a name is longer"),
        (format!("<a xmlns='{}'/>", "u".repeat(1025)), "a namespace name is longer"),
        (format!("<a{}/>", numbered(1025, |i| format!(" b{i}=''"))), "1024 attributes"),
        (format!("<a{}/>", numbered(257, |i| format!(" xmlns:p{i}='u'"))), "declarations in scope"),
        (format!("<a{}/>", numbered(40, long)), "declarations in scope"),
        ("<?p?>".repeat(20_000), "outside the root"),
    ];
    for (xml, cause) in cases {
        assert_refused(xml, Code::TooLarge, cause);
    }
    assert!(parse("<a>".repeat(100) + &"</a>".repeat(100)).is_ok());
}

#[test]
fn an_endless_token_is_refused() {
    let limits = Limits { entity_size: Size(1000), ..Limits::default() };
    for opening in ["<a b='", "<a></", "<!--", "<a><![CDATA[", "<?p ", "<a>&", "<!DOCTYPE a ["] {
        let input = BufReader::new(opening.as_bytes().chain(io::repeat(b'x')));
        let error = read(input, &limits, Strictness::Exact, |_| Ok(())).unwrap_err();
        assert!(
            error.code == Code::TooLarge && error.detail.contains("limits.entity_size"),
            "{error}"
        );
    }
}

#[test]
fn block_boundaries_change_nothing() {
    let text_of = |bytes: &[u8], block| {
        let mut all = String::new();
        let sink = |event: &Event<'_>| {
            match event {
                Event::Start(tag) => all.extend(tag.attribute("c")),
                Event::Text { text, .. } => all.push_str(text),
                _ => {}
            }
            Ok(())
        };
        read(BufReader::with_capacity(block, bytes), &Limits::default(), Strictness::Exact, sink)
            .map(|_| all)
    };
    let padding = " ".repeat(charset::HEAD);
    let xml =
        format!("\u{FEFF}{padding}<a>é\r\n\n😀]]&gt;<b c='\r\n&lt;'/><!-- - --><![CDATA[]>]]></a>");
    for block in 1..8 {
        for bytes in [xml.clone().into_bytes(), utf16(&xml, u16::to_be_bytes)] {
            assert_eq!(text_of(&bytes, block).unwrap(), "é\n\n😀]]> <]>");
        }
        assert!(text_of(format!("{padding}<a>]]]></a>").as_bytes(), block).is_err());
    }
}

#[test]
fn a_failing_input_is_not_blamed_on_the_document() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("gone"))
        }
    }
    let start = format!("<a b='{}", "x".repeat(2000));
    let input = BufReader::new(start.as_bytes().chain(Failing));
    assert_eq!(
        read(input, &Limits::default(), Strictness::Exact, |_| Ok(())).unwrap_err().code,
        Code::FetchFailure
    );
}

#[test]
fn mangled_documents_are_refused_or_survive_a_round_trip() {
    const SEED: &str = "<?p?><a xmlns:p='u' p:b='&lt;é'><!--c--><p:d>x&#13;<![CDATA[y]]></p:d></a>";
    let pieces: Vec<_> =
        "< > / ! ? - -- ]] [ & ; ' \" = : \r é <!DOCTYPE <!-- <? xmlns".split(' ').collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..10_000 {
        let mut bytes = SEED.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let start = random.usize(..bytes.len());
            let end = (start + random.usize(..3)).min(bytes.len());
            bytes.splice(start..end, random.choice(&pieces).unwrap().bytes());
        }
        if let Ok(written) = parse(&bytes) {
            assert_eq!(parse(&written).unwrap(), written);
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}
