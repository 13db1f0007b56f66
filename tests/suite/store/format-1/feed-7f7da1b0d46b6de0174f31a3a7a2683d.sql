PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE domains (domain TEXT, sha1 BLOB, PRIMARY KEY (domain, sha1)) WITHOUT ROWID;
INSERT INTO "domains" VALUES('member.example',X'2F265EF886C2BF6F630A6A3128B397A204E4568A');
CREATE TABLE entities (
        sha1 BLOB NOT NULL UNIQUE,
        document INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        id TEXT NOT NULL,
        outline TEXT NOT NULL,
        xml TEXT NOT NULL
    );
INSERT INTO "entities" VALUES(X'2F265EF886C2BF6F630A6A3128B397A204E4568A',0,4221813431,'urn:example:member','{"valid_until":"2026-12-20T00:26:19Z","role_valid_until":"2026-12-20T00:26:19Z","cache_duration":{"secs":3600,"nanos":0},"roles":["idpsso"],"registration_authority":"urn:example:federation","idp_domains":["member.example"]}','<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" cacheDuration="PT3600S" entityID="urn:example:member" validUntil="2026-12-20T00:26:19Z"><md:Extensions><mdrpi:RegistrationInfo xmlns:mdrpi="urn:oasis:names:tc:SAML:metadata:rpi" registrationAuthority="urn:example:federation"/><mdrpi:PublicationPath xmlns:mdrpi="urn:oasis:names:tc:SAML:metadata:rpi"><mdrpi:Publication creationInstant="2020-01-01T00:00:00Z" publisher="urn:example:federation"/></mdrpi:PublicationPath></md:Extensions><md:IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol" validUntil="2026-12-20T00:26:19Z"><md:Extensions><shibmd:Scope xmlns:shibmd="urn:mace:shibboleth:metadata:1.0" regexp="false">member.example</shibmd:Scope></md:Extensions><md:SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://login.invalid/version/1"/></md:IDPSSODescriptor></md:EntityDescriptor>');
CREATE TABLE head (checksum INTEGER NOT NULL, json TEXT NOT NULL);
INSERT INTO "head" VALUES(2413453244,'{"loaded":"2026-12-19T00:26:19.321218267Z","terms":"e2941ee2b96a6266ff087f473957128cf7c8f7e75e09e0b3951d0f9d2b73ae32","validators":{"etag":"\"f78f3f31d66daa83\"","last_modified":null,"url":"https://md.federation.example:33015/all.xml"},"stamp":"","max_age":null,"cache_duration":{"secs":3600,"nanos":0},"partly_untimed":false,"entities":1,"skipped":1,"documents":[{"name":"https://md.federation.example:33015/all.xml","receipt":{"signer":{"fingerprint":[216,173,178,158,1,225,67,255,15,8,125,124,16,193,27,239,242,245,60,151,5,227,165,10,162,70,12,201,45,58,235,251],"pinned":true,"weak":false,"description":"ECDSA-SHA256 by the P256 key d8adb29e01e143ff"}},"valid_until":"2026-12-20T00:26:19Z","created":"2020-01-01T00:00:00Z"}]}');
CREATE TABLE skipped (
        sha1 BLOB PRIMARY KEY,
        document INTEGER NOT NULL,
        error TEXT NOT NULL
    ) WITHOUT ROWID;
INSERT INTO "skipped" VALUES(X'C3F32DC3DCEA9FD88AEE1E6B4749CA585A21BFAD',0,'{"code":"expired","detail":"the entity expired at 2020-01-01T00:00:00Z"}');
COMMIT;
