<?php
// Prints an IdP's sign-on address as SimpleSAMLphp finds it: ask_simplesamlphp.php ENTITYID

require '/usr/share/simplesamlphp/lib/_autoload.php';

$handler = SimpleSAML\Metadata\MetaDataStorageHandler::getMetadataHandler();
echo $handler->getMetaData($argv[1], 'saml20-idp-remote')['SingleSignOnService'][0]['Location'];
