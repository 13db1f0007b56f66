//! The sources that a run can have, in the daemon's order. A new one is a row of [`ALL`].

use std::fmt;

/// In `settings` and `layout`, `{port}` is the publisher's. `{n}` is an entity's number, and `{id}`
/// and `{sha1}` spell its entityID for a URL.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Source {
    pub name: &'static str,
    pub kind: Kind,
    pub layout: Layout,
    pub settings: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    /// It is for entity 0 alone.
    Partner,
    Feed,
    Upstream,
    /// It is asked only if the entity's rule names it.
    BehindRule,
    Rewrite,
    WellKnown,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Layout {
    /// Each entity has a document of its own, at each of these URLs.
    Pages(&'static [&'static str]),
    Group(&'static str),
    /// With a file for each entity, and named as the source is.
    Folder,
}

pub const ALL: &[Source] = &[
    Source {
        name: "partner",
        kind: Kind::Partner,
        layout: Layout::Pages(&["127.0.0.1/partner/{n}.xml"]),
        settings: "[[partner]]
            name = 'partner'
            entity_id = 'https://idp.entity0.example:{port}/idp'
            url = 'https://127.0.0.1:{port}/partner/0.xml'
            max_stale = '1h'",
    },
    Source {
        name: "federation",
        kind: Kind::Feed,
        layout: Layout::Group("127.0.0.1/feed.xml"),
        settings: "[[feed]]
            name = 'federation'
            url = 'https://127.0.0.1:{port}/feed.xml'
            certs = ['signer.pem']
            refresh = '10m'
            max_stale = '1h'",
    },
    Source {
        name: "folder",
        kind: Kind::Feed,
        layout: Layout::Folder,
        settings: "[[feed]]
            name = 'folder'
            file = 'folder'
            max_stale = '1h'",
    },
    Source {
        name: "first upstream",
        kind: Kind::Upstream,
        layout: Layout::Pages(&["127.0.0.1/1/entities/{id}", "127.0.0.1/1/entities/{sha1}"]),
        settings: "[[upstream]]
            url = 'https://127.0.0.1:{port}/1'
            certs = ['signer.pem']",
    },
    Source {
        name: "second upstream",
        kind: Kind::Upstream,
        layout: Layout::Pages(&["127.0.0.1/2/entities/{id}", "127.0.0.1/2/entities/{sha1}"]),
        settings: "[[upstream]]
            url = 'https://127.0.0.1:{port}/2'
            certs = ['signer.pem']",
    },
    Source {
        name: "rule",
        kind: Kind::BehindRule,
        layout: Layout::Pages(&["idp.entity{n}.example/metadata.xml"]),
        settings: "",
    },
    Source {
        name: "group",
        kind: Kind::BehindRule,
        layout: Layout::Group("md.shared.example/group.xml"),
        settings: "",
    },
    Source {
        name: "rewrite",
        kind: Kind::Rewrite,
        layout: Layout::Pages(&["idp.entity{n}.example/rewritten.xml"]),
        settings: r"[[rewrite]]
            match = '^https://([^/]+)/idp$'
            url = 'https://\1/rewritten.xml'",
    },
    Source {
        name: "well-known",
        kind: Kind::WellKnown,
        layout: Layout::Pages(&["idp.entity{n}.example/idp"]),
        settings: "",
    },
];

impl Source {
    pub fn keeps_copy(&self) -> bool {
        matches!(self.kind, Kind::Partner | Kind::Feed)
    }

    pub fn is_self_published(&self) -> bool {
        matches!(self.kind, Kind::BehindRule | Kind::Rewrite | Kind::WellKnown)
    }

    pub fn is_group(&self) -> bool {
        matches!(self.layout, Layout::Group(_))
    }

    pub fn is_for(&self, entity: usize) -> bool {
        self.kind != Kind::Partner || entity == 0
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
