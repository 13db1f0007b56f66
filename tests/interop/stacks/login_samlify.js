// A login with samlify. harness/stacks.py describes the arguments and the dialogue.
import { text } from "node:stream/consumers";
import * as validator from "@authenio/samlify-xmllint-wasm";
import samlify from "samlify";
import { identityProvider } from "./manual.js";

const [entityID, Location, idpId] = process.argv.slice(2);
samlify.setSchemaValidator(validator);
const sp = samlify.ServiceProvider({
  entityID,
  assertionConsumerService: [{ Binding: samlify.Constants.namespace.binding.post, Location }],
});

console.log(sp.createLoginRequest(await identityProvider(idpId), "redirect").context);
const body = { SAMLResponse: await text(process.stdin) };
const { extract } = await sp.parseLoginResponse(await identityProvider(idpId), "post", { body });
console.log(extract.nameID);
