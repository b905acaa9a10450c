"""Drives a gateway with the example model through ncclient. The argument is its NETCONF port."""
import sys

from ncclient import manager
from ncclient.operations import RPCError
from ncclient.xml_ import to_ele

YANG = "urn:ietf:params:xml:ns:yang:"


def connect():
    return manager.connect(host="127.0.0.1", port=int(sys.argv[1]), username="ann@sim1", password="any",
                           hostkey_verify=False, allow_agent=False, look_for_keys=False, timeout=120)


def config(text):
    return ('<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">'
            '<system xmlns="urn:ex"><hostname>%s</hostname></system></config>' % text)


def hostname(reply):
    return to_ele(reply.xml).findtext(".//{urn:ex}hostname")


def refused(tag, call, *args, **options):
    try:
        call(*args, **options)
    except RPCError as error:
        assert error.tag == tag, error.tag
    else:
        raise AssertionError("no " + tag)


a, b = connect(), connect()
for capability in ":candidate :startup :validate :xpath :confirmed-commit :rollback-on-error :notification :with-defaults".split():
    assert capability in a.server_capabilities, capability
assert "module ex {" in a.get_schema("ex").data

b.create_subscription()
long = "é" * 40000  # more than one chunk
a.edit_config(config(long + "&lt;]]&gt;]]&gt;"), target="running", error_option="rollback-on-error", test_option="test-then-set")
assert hostname(a.get(filter=("xpath", ({"e": "urn:ex"}, "/e:system")), with_defaults="trim")) == long + "<]]>]]>"
assert "intent-configuration-updated" in b.take_notification(timeout=120).notification_xml
assert "sync-complete" in b.take_notification(timeout=120).notification_xml

with a.locked("candidate"):
    refused("lock-denied", b.lock, "candidate")
    a.edit_config(config("dropped"), target="candidate")
    a.discard_changes()
    a.edit_config(config("kept"), target="candidate", default_operation="replace")
    a.validate("candidate")
    a.commit(confirmed=True, timeout="600")
    a.commit()
    a.edit_config(config("tried"), target="candidate")
    a.commit(confirmed=True, persist="token")
    a.cancel_commit(persist_id="token")
assert hostname(b.get_config("running", filter=("subtree", '<system xmlns="urn:ex"/>'))) == "kept"

a.copy_config("running", "startup")
assert hostname(a.get_config("startup")) == "kept"
a.delete_config("startup")
for request in [
    '<get-data xmlns="%sietf-netconf-nmda"><datastore>operational</datastore></get-data>',
    '<compare xmlns="%sietf-nmda-compare"><source>startup</source><target>running</target></compare>',
    '<get-diff xmlns="%sietf-netconf-opstate"><source1><startup/></source1><source2><applied/></source2></get-diff>',
    '<get-state xmlns="%sietf-netconf-opstate"><applied/></get-state>',
]:
    assert hostname(a.dispatch(to_ele(request % YANG))) == "kept", request
a.dispatch(to_ele('<edit-data xmlns="%sietf-netconf-nmda"><datastore>running</datastore>%s</edit-data>' % (YANG, config("last"))))
refused("unknown-element", a.edit_config, config("x").replace("hostname", "nonsense"), target="running")

a.kill_session(b.session_id)
a.close_session()
