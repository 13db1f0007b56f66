<?php
// How each site finds out who its user is.

$config = [
    // It names no IdP, and leaves the choice to samlmd's discovery page.
    'application' => [
        'saml:SP',
        'entityID' => 'https://application.example/sp',
        'discoURL' => 'http://127.0.0.1:8081/ds',
    ],
    'university' => [
        'exampleauth:UserPass',
        'ann:secret' => ['mail' => ['ann@university.example']],
    ],
    'acme' => [
        'exampleauth:UserPass',
        'bob:secret' => ['mail' => ['bob@acme.example']],
    ],
];
