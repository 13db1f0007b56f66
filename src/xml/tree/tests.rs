use super::*;
use crate::error::Code;
use crate::limits::Limits;
use crate::units::Size;
use crate::xml::{self, escape, ns};

fn tree(xml: &str) -> Tree {
    xml::parse(xml.as_bytes(), &Limits::default()).unwrap()
}

fn named<'a>(tree: &'a Tree, name: &str) -> Element<'a> {
    tree.root().descendants().find(|element| element.local_name() == name).unwrap()
}

fn written(tree: &Tree) -> String {
    tree.to_xml().replace('"', "'")
}

#[test]
fn names_resolve_in_their_own_scope() {
    let tree = tree(
        "<a xmlns='u' xmlns:p='v'><p:b k='1' p:k='2' xml:lang='fi'><c xmlns=''/></p:b>x<d xmlns:p='w'/></a>",
    );
    let [b, c, d] = ["b", "c", "d"].map(|name| named(&tree, name));
    assert_eq!([b, c, d].map(Element::namespace), ["v", "", "u"]);
    assert_eq!([b.attribute("k"), b.attribute_in("v", "k")], [Some("1"), Some("2")]);
    assert_eq!([b.attribute_in("u", "k"), b.attribute_in(ns::XML, "lang")], [None, Some("fi")]);
    assert_eq!([c, d].map(|element| element.resolve_prefix("p")), [Some("v"), Some("w")]);
    assert_eq!([c, d].map(|element| element.resolve_prefix("")), [None, Some("u")]);
    assert_eq!(tree.root().children().map(Element::id).collect::<Vec<_>>(), [b.id(), d.id()]);
    assert_eq!(c.parent().map(Element::id), Some(b.id()));
    assert!(tree.root().parent().is_none() && tree.root().child("u", "b").is_none());
    assert_eq!(b.descendants().count(), 1);
    assert_eq!(d.to_xml(), r#"<d xmlns="u" xmlns:p="w"/>"#);
}

#[test]
fn nothing_in_the_middle_of_text_cuts_it_short() {
    let tree = tree("<a>good.example<!---->.evil<?p?>.<b>no</b><![CDATA[ex]]>&#97;mple</a>");
    assert_eq!(tree.root().text(), "good.example.evil.example");
}

#[test]
fn elements_are_removed_from_any_place() {
    let cases = [("b", "<c/><d/>"), ("c", "<b/><d/>"), ("d", "<b/><c/>"), ("bdbc", "")];
    for (names, rest) in cases {
        let mut tree = tree("<a><b/><c/><d/></a>");
        let ids: Vec<_> = names.chars().map(|name| named(&tree, &name.to_string()).id()).collect();
        ids.into_iter().chain([NodeId::ROOT]).for_each(|id| tree.remove(id));
        tree.add(Place::FirstIn(NodeId::ROOT), "", "", "x");
        tree.add(Place::LastIn(NodeId::ROOT), "", "", "y");
        assert_eq!(written(&tree), format!("<a><x/>{rest}<y/></a>"));
    }
}

#[test]
fn any_string_can_be_an_attribute_value() {
    let mut tree = tree("<a z='1' m='2' xml:lang='fi'><b c='3'/></a>");
    tree.set_attribute(NodeId::ROOT, "m", "\"<&\n\0");
    tree.set_attribute(NodeId::ROOT, "lang", "\u{FFFF}");
    tree.remove_attribute(NodeId::ROOT, "z");
    let expected =
        "<a lang='\u{FFFD}' m='&quot;&lt;&amp;&#xA;\u{FFFD}' xml:lang='fi'><b c='3'/></a>";
    assert_eq!(written(&tree), expected);
}

#[test]
fn escaped_strings_read_back_from_text_and_attributes() {
    let escaped = escape("<a b=\"'\">&amp;]]>\t\r\n\u{1}é");
    let tree = tree(&format!("<a b='{escaped}' c=\"{escaped}\">{escaped}</a>"));
    let root = tree.root();
    for read in [root.attribute("b").unwrap(), root.attribute("c").unwrap(), &root.text()] {
        assert_eq!(read, "<a b=\"'\">&amp;]]>\t\r\n\u{FFFD}é");
    }
}

#[test]
fn new_elements_keep_their_namespaces() {
    let source =
        tree("<s xmlns:p='other' xmlns:q='same'><b k='1'><p:c xmlns:r='r' r:k=''>t</p:c></b></s>");
    let mut target = tree("<a xmlns='u' xmlns:p='v' xmlns:q='same'/>");
    let copy = target.insert(Place::LastIn(NodeId::ROOT), named(&source, "b"));
    target.add(Place::LastIn(copy), "p", "v", "d");
    target.add(Place::FirstIn(NodeId::ROOT), "p", "v", "e");
    let expected = "<a xmlns='u' xmlns:p='v' xmlns:q='same'><p:e/><b xmlns:p='other' xmlns='' k='1'>\
                    <p:c xmlns:r='r' r:k=''>t</p:c><p:d xmlns:p='v'/></b></a>";
    assert_eq!(written(&target), expected);
    assert!(target.root().to_bare_xml().contains(r#" xmlns="" k="1">"#));
}

#[test]
fn bare_xml_keeps_only_the_declarations_that_something_refers_to() {
    let cases = [
        ("<r:b/>", false),
        ("<p:b/>", true),
        ("<r:b p:c=''/>", true),
        ("<r:b xsi:type=' p:string '/>", true),
        ("<r:b>p:name</r:b>", true),
        ("<r:b c='/x/p:y[1]'/>", true),
        ("<ec:InclusiveNamespaces PrefixList='x p'/>", true),
        ("<r:b c='urn:p:x'>https://p:x/</r:b>", false),
        ("<r:b>up:x p: x<!--p:x--><?x p:x?></r:b>", false),
    ];
    let open = format!(
        "<r:a xmlns='urn:d' xmlns:r='r' xmlns:p='urn:p' xmlns:xsi='{}' xmlns:ec='{}'>",
        ns::XSI,
        ns::EXC_C14N
    );
    let bare = |content: &str| tree(&format!("{open}{content}</r:a>")).root().to_bare_xml();
    for (content, is_kept) in cases {
        let bare = bare(content);
        assert_eq!(bare.contains("xmlns:p="), is_kept, "{bare}");
        assert!(["<!--", "<?", "xmlns="].iter().all(|gone| !bare.contains(gone)), "{bare}");
    }
    assert!(bare("<r:b xsi:type='T'/>").contains("xmlns="));
}

#[test]
fn every_kind_of_content_counts_towards_the_size_of_a_document() {
    let limits = Limits { entity_size: Size(1000), ..Limits::default() };
    let parse = |content: &str| xml::parse(format!("<a>{content}</a>").as_bytes(), &limits);
    assert!(parse(&"x".repeat(990)).is_ok());
    let long = "x".repeat(1000);
    let cases =
        ["{}", "<b c='{}'/>", "<b xmlns='{}'/>", "<!--{}-->", "<?p {}?>", &"<b/>".repeat(50)];
    for content in cases {
        let error = parse(&content.replace("{}", &long)).unwrap_err();
        assert!(error.code == Code::TooLarge && error.detail.contains("limits.entity_size"));
    }
}

#[test]
fn depth_costs_no_stack() {
    let xml = "<a>".repeat(50_000) + "x" + &"</a>".repeat(50_000);
    assert_eq!(xml::reparse(&xml).unwrap().root().to_bare_xml(), xml);
}
