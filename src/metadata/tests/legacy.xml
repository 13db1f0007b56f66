<?xml version="1.0"?>
<?before root?>
<!-- Signed by xmlsec1: RSA-1024, SHA-1, inclusive canonical forms and an empty URI. -->
<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" xmlns:unused="urn:unused" xml:lang="fi" cacheDuration="PT1H">
  <Signature xmlns="http://www.w3.org/2000/09/xmldsig#">
    <SignedInfo><!-- signed -->
      <CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments"/>
      <SignatureMethod Algorithm="http://www.w3.org/2000/09/xmldsig#rsa-sha1"/>
      <Reference URI="">
        <Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/></Transforms>
        <DigestMethod Algorithm="http://www.w3.org/2000/09/xmldsig#sha1"/>
        <DigestValue>EvHNwfMM6GOVm0HEPQ6ibJ8nS2s=</DigestValue>
      </Reference>
    </SignedInfo>
    <SignatureValue>FoRAKPZOBxI+QYaVPgbZJRZZGMmit9Zxn+MvJtJON2bAz+c+1tma4R7j1I6ZvQeu
LRNQZ/PJSL2sloOxLAlD0F6ov9tLzK46YoqwUOfNHWD7u4eq6qeTAmomgxS+TUXp
5bLSHKFlg4MCtsLbJCujBMbSCMHNam7tOzcwVMJE4NE=</SignatureValue>
    <KeyInfo><KeyValue>
<RSAKeyValue>
<Modulus>
umQ/n9UPrSzXoN4nCnT2LMGgVxdFWF83t/LxeqZDCCsaxFbMcLZfRBDR8sUtiH8q
nyLyWnSoCX3srg677BOu/a92GNh4c/dXvLbWCO/NjZJIVdYro1/caQb3nU3UtVLs
wmtSUbMHhdGZANvkEl59sSHbHUC22VDEKHrXQ83zGAk=
</Modulus>
<Exponent>
AQAB
</Exponent>
</RSAKeyValue>
</KeyValue></KeyInfo>
  </Signature>
  <EntityDescriptor entityID="urn:a"><SPSSODescriptor>one&#xD;two</SPSSODescriptor></EntityDescriptor>
</EntitiesDescriptor>
<?after root?>
