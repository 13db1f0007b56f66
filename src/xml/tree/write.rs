//! Writing an element out, so that it stands alone.

use std::collections::BTreeSet;

use super::events::Events;
use super::nodes::{NodeId, Nodes};
use crate::xml::event::{Event, Tag};
use crate::xml::ns;
use crate::xml::text::{
    is_name_char, is_portable_name, name_length, prefix_list, push_declaration, push_text,
};
use crate::xml::uri::is_portable_namespace;

/// `remarks` are comments and processing instructions. `keep` chooses among the declarations.
pub fn write(tree: &Nodes, top: NodeId, remarks: bool, keep: impl Fn(u32) -> bool) -> String {
    let estimate = tree.strings.len() + tree.bindings.bytes() + 12 * tree.list.len();
    let mut out = String::with_capacity(if top == NodeId::ROOT { estimate } else { 0 });
    let declare = |out: &mut String, binding| {
        if keep(binding) {
            push_declaration(out, tree.bindings.prefix(binding), tree.bindings.uri(binding));
        }
    };
    // Where the latest start tag ended. If nothing has followed it, it can close itself.
    let mut content_start = 0;
    for (id, event) in Events::of(tree, top) {
        match event {
            Event::Start(tag) => {
                out.push('<');
                out.push_str(tag.qualified_name());
                if id == top {
                    tree.scope(top).into_iter().for_each(|binding| declare(&mut out, binding));
                } else {
                    tag.declarations.indices().for_each(|binding| declare(&mut out, binding));
                }
                tag.write_attributes(&mut out);
                out.push('>');
                content_start = out.len();
            }
            Event::End(_) if out.len() == content_start => {
                out.pop();
                out.push_str("/>");
            }
            Event::End(name) => {
                out.push_str("</");
                out.push_str(name);
                out.push('>');
            }
            Event::Text { text, plain } => push_text(&mut out, text, plain),
            Event::Comment(text) if remarks => out.extend(["<!--", text, "-->"]),
            Event::Instruction(text) if remarks => out.extend(["<?", text, "?>"]),
            Event::Comment(_) | Event::Instruction(_) => {}
        }
    }
    out
}

/// For each of the tree's bindings, whether a name uses it or a value mentions its prefix.
pub fn needed_bindings(tree: &Nodes, top: NodeId) -> Vec<bool> {
    let bindings = &tree.bindings;
    let mut needed = vec![false; bindings.count() as usize];
    let mut mentioned = BTreeSet::new();
    let mut mention = |prefix| _ = mentioned.insert(prefix);
    for (_, event) in Events::of(tree, top) {
        match event {
            Event::Start(tag) => {
                for binding in tag.used_bindings() {
                    if let Some(is_needed) = needed.get_mut(binding as usize) {
                        *is_needed = true;
                    }
                }
                find_prefixes_in(&tag, &mut mention);
            }
            Event::Text { text, .. } => find_prefixes(text, &mut mention),
            _ => {}
        }
    }
    for (is_needed, binding) in needed.iter_mut().zip(0..) {
        let (prefix, uri) = (bindings.prefix(binding), bindings.uri(binding));
        *is_needed = *is_needed
            || mentioned.contains(prefix)
                && is_portable_name(prefix)
                && (uri.is_empty() || is_portable_namespace(uri));
    }
    needed
}

fn find_prefixes_in<'a>(tag: &Tag<'a>, mut found: impl FnMut(&'a str)) {
    for attribute in tag.attributes() {
        if attribute.local_name == "type" && attribute.namespace == ns::XSI {
            found(attribute.value.trim_ascii().split_once(':').map_or("", |(prefix, _)| prefix));
        } else if attribute.local_name == "PrefixList" && tag.namespace() == ns::EXC_C14N {
            // An assertion within an entity keeps its signature, which covers these.
            prefix_list(attribute.value).for_each(&mut found);
        } else {
            find_prefixes(attribute.value, &mut found);
        }
    }
}

/// Reports what look like the prefixes of qualified names, in a value that is not a URI.
fn find_prefixes<'a>(value: &'a str, mut found: impl FnMut(&'a str)) {
    const SCHEMES: [&str; 5] = ["urn:", "https:", "http:", "mailto:", "data:"];
    let value = value.trim_ascii_start();
    if value.is_empty() || SCHEMES.iter().any(|scheme| value.starts_with(scheme)) {
        return;
    }
    for colon in memchr::memchr_iter(b':', value.as_bytes()) {
        let (before, after) = value.get(..colon).zip(value.get(colon + 1..)).unwrap_or_default();
        let prefix = before.rsplit(|c| !is_name_char(c)).next().unwrap_or_default();
        if name_length(prefix) > 0 && name_length(after) > 0 {
            found(prefix);
        }
    }
}
