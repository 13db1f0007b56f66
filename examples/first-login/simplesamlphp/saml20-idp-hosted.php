<?php
// The two IdPs.

$site = getenv('SITE');
$idp = ['host' => '__DEFAULT__', 'auth' => $site, 'privatekey' => "$site.key", 'certificate' => "$site.pem"];

if ($site === 'university') {
    // As in a federation, its metadata says whose users it serves.
    $metadata['https://university.example/idp'] = $idp + [
        'scope' => ['university.example'],
        'UIInfo' => ['DisplayName' => ['en' => 'Example University']],
    ];
} elseif ($site === 'acme') {
    // As with a vendor, neither its entityID nor its metadata names the customer's domain.
    $metadata['https://vendor.example/tenant/7f3a'] = $idp;
}
