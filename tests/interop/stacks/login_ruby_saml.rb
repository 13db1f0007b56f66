# A login with ruby-saml. harness/stacks.py describes the arguments and the dialogue.
require_relative "manual"

sp, consumer, entity_id = ARGV
own = { sp_entity_id: sp, assertion_consumer_service_url: consumer }
OneLogin::RubySaml::Logging.logger = Logger.new(nil)
$stdout.sync = true

request = OneLogin::RubySaml::Authrequest.new
puts request.create(settings_for(entity_id, own))
response = OneLogin::RubySaml::Response.new(
  $stdin.read, settings: settings_for(entity_id, own), matches_request_id: request.uuid
)
puts response.is_valid? ? response.nameid : response.errors
