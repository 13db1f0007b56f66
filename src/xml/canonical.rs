//! Canonical XML 1.0 and 1.1 and Exclusive XML Canonicalization, of one element, event by event.

use std::collections::BTreeSet;

use super::event::{Bindings, Event, Tag};
use super::ns;
use super::text::{push_attribute, push_declaration, push_text};
use super::tree::Element;
use crate::error::{Code, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Form {
    Inclusive,
    /// Version 1.1, but for its joining of inherited `xml:base` values, which is refused.
    Inclusive11,
    /// Holds the prefixes to treat inclusively; `""` is the default namespace.
    Exclusive(BTreeSet<String>),
}

pub struct Canonicaliser {
    /// What has been written. The owner may take from it at any time.
    pub out: String,
    form: Form,
    comments: bool,
    /// The declarations written on the open elements.
    rendered: Bindings,
    /// For each open element, how many of those precede it.
    open: Vec<u32>,
    due: Vec<u32>,
    /// How many bytes of declarations may yet be written. An exclusive form repeats a declaration
    /// on each element that uses it, which could turn a small document into a huge one.
    credit: usize,
}

/// The exclusive canonical form without comments, all of which any signature over it covers.
pub fn canonical_xml(element: Element<'_>) -> Result<String> {
    let mut writer = Canonicaliser::open(element, Form::Exclusive(BTreeSet::new()), false)?;
    element.events().skip(1).try_for_each(|(_, event)| writer.feed(&event))?;
    Ok(writer.out)
}

impl Canonicaliser {
    /// Writes the start tag of `apex`, with what it inherits. The rest goes through `feed`.
    pub fn open(apex: Element<'_>, form: Form, comments: bool) -> Result<Self> {
        let inherited = inherited_attributes(apex, &form)?;
        let (out, rendered, open, due) = Default::default();
        let mut this = Self { out, form, comments, rendered, open, due, credit: 1 << 20 };
        let tag = apex.tag();
        this.open_tag(&tag, apex.scope().into_iter())?;

        let own = tag.fields.iter().map(|field| field.name.qualified.of(tag.strings).to_owned());
        let own = tag.attributes().zip(own);
        let mut attributes: Vec<_> = own
            .map(|(found, name)| (found.namespace, found.local_name, name, found.value))
            .collect();
        let qualify = |(local, value)| (ns::XML, local, format!("xml:{local}"), value);
        attributes.extend(inherited.into_iter().map(qualify));
        // The sort is stable, so of each name the nearest is kept.
        attributes.sort_by_key(|&(namespace, local, ..)| (namespace, local));
        attributes.dedup_by_key(|&mut (namespace, local, ..)| (namespace, local));
        for (_, _, name, value) in attributes {
            push_attribute(&mut this.out, &name, value, false);
        }
        this.out.push('>');
        Ok(this)
    }

    pub fn feed(&mut self, event: &Event<'_>) -> Result<()> {
        match *event {
            Event::Start(ref tag) => {
                self.open_tag(tag, tag.declarations.indices())?;
                tag.write_attributes(&mut self.out);
                self.out.push('>');
            }
            Event::End(name) => {
                self.rendered.truncate(self.open.pop().unwrap_or_default());
                self.out.push_str("</");
                self.out.push_str(name);
                self.out.push('>');
            }
            Event::Text { text, plain } => push_text(&mut self.out, text, plain),
            Event::Comment(text) if self.comments => self.out.extend(["<!--", text, "-->"]),
            Event::Comment(_) => {}
            Event::Instruction(text) => self.out.extend(["<?", text, "?>"]),
        }
        Ok(())
    }

    /// Writes the name and the namespace declarations.
    fn open_tag(&mut self, tag: &Tag<'_>, declared: impl Iterator<Item = u32>) -> Result<()> {
        let name = tag.qualified_name();
        self.out.push('<');
        self.out.push_str(name);
        self.open.push(self.rendered.count());
        self.credit = self.credit.saturating_add(credit_for(tag));

        let bindings = tag.bindings;
        let rendered = &self.rendered;
        let is_due = |&binding: &u32| {
            let prefix = bindings.prefix(binding);
            binding != Bindings::XML
                && prefix != "xml"
                && bindings.uri(binding) != rendered.find(prefix).map_or("", |b| rendered.uri(b))
        };
        self.due.clear();
        if let Form::Exclusive(listed) = &self.form {
            let is_listed = |&binding: &u32| listed.contains(bindings.prefix(binding));
            let candidates = tag.used_bindings().chain(declared.filter(is_listed));
            candidates.filter(is_due).for_each(|binding| self.due.push(binding));
        } else {
            self.due.extend(declared.filter(is_due));
        }

        bindings.keep_first(&mut self.due);
        for &binding in &self.due {
            let (prefix, uri) = (bindings.prefix(binding), bindings.uri(binding));
            self.credit = self.credit.checked_sub(uri.len()).ok_or_else(|| {
                Code::TooLarge.because("the canonical form repeats long namespace names too often")
            })?;
            push_declaration(&mut self.out, prefix, uri);
            self.rendered.push(prefix, uri);
        }
        Ok(())
    }
}

/// How many bytes of namespace names a tag pays for.
pub fn credit_for(tag: &Tag<'_>) -> usize {
    32 * (tag.qualified_name().len() + tag.fields.len())
}

/// §2.4 of both versions of Canonical XML.
fn inherited_attributes<'a>(apex: Element<'a>, form: &Form) -> Result<Vec<(&'a str, &'a str)>> {
    let outer = || apex.outer_xml_attributes();
    match form {
        Form::Exclusive(_) => Ok(Vec::new()),
        Form::Inclusive => Ok(outer().collect()),
        Form::Inclusive11 if outer().any(|(name, _)| name == "base") => Err(Code::BadSignature
            .because("Canonical XML 1.1 below an xml:base attribute is not supported")),
        Form::Inclusive11 => {
            Ok(outer().filter(|&(name, _)| name == "lang" || name == "space").collect())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml;
    use crate::xml::text::prefix_list;

    /// Canonicalises the element named `e`.
    fn canonical(xml: &str, form: Form, comments: bool) -> Result<String> {
        let tree = xml::reparse(xml).unwrap();
        let apex = tree.root().descendants().find(|element| element.local_name() == "e").unwrap();
        let mut writer = Canonicaliser::open(apex, form, comments)?;
        apex.events().skip(1).try_for_each(|(_, event)| writer.feed(&event))?;
        Ok(writer.out.replace('"', "'"))
    }

    fn exclusive(list: &str) -> Form {
        Form::Exclusive(prefix_list(list).map(String::from).collect())
    }

    #[test]
    fn each_form_renders_its_own_share_of_the_context() {
        let xml = "<r xmlns='d' xmlns:p='p' xmlns:q='q' xml:id='i' xml:lang='en' xml:space='default'>\
                   <s xml:lang='fi'><p:e xml:space='preserve' t='q:x'><f xmlns:p='p'><g xmlns=''/></f>\
                   </p:e></s></r>";
        let own = "t='q:x' xml:space='preserve'";
        let all = "xmlns='d' xmlns:p='p' xmlns:q='q' t='q:x'";
        let cases = [
            (exclusive(""), format!("xmlns:p='p' {own}><f xmlns='d'")),
            (exclusive("q absent"), format!("xmlns:p='p' xmlns:q='q' {own}><f xmlns='d'")),
            (exclusive("#default"), format!("xmlns='d' xmlns:p='p' {own}><f")),
            (Form::Inclusive, format!("{all} xml:id='i' xml:lang='fi' xml:space='preserve'><f")),
            (Form::Inclusive11, format!("{all} xml:lang='fi' xml:space='preserve'><f")),
        ];
        for (form, middle) in cases {
            let expected = format!("<p:e {middle}><g xmlns=''></g></f></p:e>");
            assert_eq!(canonical(xml, form, false).unwrap(), expected);
        }
    }

    #[test]
    fn attributes_sort_by_namespace_and_content_is_escaped() {
        let xml = "<r><e xmlns=''><f xmlns:b='1' xmlns:a='2' a:x='' b:y='' z='>&#9;\t'/>\
                   &#13;<![CDATA[>]]><!--c--><?p  d?></e></r>";
        let expected = "<e><f xmlns:a='2' xmlns:b='1' z='>&#x9; ' b:y='' a:x=''></f>\
                        &#xD;&gt;<!--c--><?p d?></e>";
        for form in [Form::Inclusive, exclusive("#default")] {
            assert_eq!(canonical(xml, form.clone(), true).unwrap(), expected);
            assert_eq!(canonical(xml, form, false).unwrap(), expected.replace("<!--c-->", ""));
        }
    }

    #[test]
    fn version_1_1_is_refused_where_it_would_join_bases() {
        let error = canonical("<r xml:base='a/'><e/></r>", Form::Inclusive11, false).unwrap_err();
        assert!(error.detail.contains("xml:base"));
    }

    #[test]
    fn a_small_document_cannot_have_a_huge_canonical_form() {
        let xml = format!("<r xmlns:p='{}'><e>{}</e></r>", "u".repeat(1000), "<p:f/>".repeat(2000));
        assert_eq!(canonical(&xml, exclusive(""), false).unwrap_err().code, Code::TooLarge);
    }
}
