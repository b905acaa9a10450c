# Each profile is defaults for a gnmi target's keys. docs/profiles.md has the source of each value.
# modules is how the names of the device's own YANG modules begin, by which the probe knows it.
- name: generic
  device: any gNMI device; the driver finds out what it can
  keys: {}
- name: srlinux
  device: Nokia SR Linux, with its native models
  modules: srl_nokia-
  keys:
    set-encoding: json-ietf
    get-encoding: json-ietf
    max-calls-per-minute: 60
    applied-from: state
- name: sros
  device: Nokia SR OS
  modules: nokia-conf
  keys:
    set-encoding: json-ietf
    get-encoding: json-ietf
- name: eos
  device: Arista EOS, with OpenConfig
  modules: arista-
  keys:
    unset-as: ["", "0"]
- name: iosxr
  device: Cisco IOS XR
  modules: Cisco-IOS-XR-
  keys:
    path-modules: first
    set-encoding: json-ietf
    get-encoding: json-ietf
    subscribe-encoding: proto
- name: iosxe
  device: Cisco IOS XE
  modules: Cisco-IOS-XE-
  keys:
    origin: rfc7951
    path-modules: first
    set-encoding: json-ietf
    get-encoding: json-ietf
    subscribe-encoding: json-ietf
    sample: [/]
- name: nxos
  device: Cisco NX-OS, with OpenConfig
  modules: Cisco-NX-OS-
  keys:
    origin: openconfig
    path-modules: none
    set-encoding: json
    get-encoding: json
    subscribe-encoding: proto
    max-concurrent-calls: 8
- name: junos
  device: Juniper Junos, with OpenConfig
  modules: junos-
  keys:
    origin: openconfig
    get-encoding: json-ietf
    subscribe-encoding: proto
    get-types: [config]
    sample: [/interfaces/interface/state/counters]
- name: sonic
  device: SONiC, with its management framework
  modules: sonic-
  keys:
    origin: openconfig
    path-modules: first
    set-encoding: json-ietf-wrapped
    get-encoding: json-ietf
    get-types: [all]
