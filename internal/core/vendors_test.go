package core_test

import "testing"

func TestADeviceThatOmitsADefaultHasAppliedIt(t *testing.T) {
	onDevices(t, []string{"omits-defaults", "omits-defaults streams-only-state", "omits-defaults polled"}, `
		console eth0.enabled=false
		set eth0.enabled=true => ok
		took => 0s
		stored eth0.enabled => true
		sleep 1m
		status eth0.enabled => applied
		restart
		await applied eth0.enabled
		console eth0.enabled=false
		await failed eth0.enabled
		set -eth0.enabled => ok
	`)
	// The value that it still shows is not the default.
	onDevice(t, "omits-defaults", `
		console eth0.enabled=false
		device forgets
		set eth0.enabled=true => apply-warning: ...
	`)
	// A device that has shown the default has lost it when it shows none.
	onDevice(t, "perfect", `
		set eth0.enabled=true => ok
		console -eth0.enabled
		await failed eth0.enabled
	`)
}

func TestADeviceThatShowsUnsetAsAValueHasAppliedARemoval(t *testing.T) {
	onDevices(t, []string{"shows-unset", "shows-unset streams-only-state"}, `
		keys unset-as=0
		set eth0.description=up eth1.mtu=9000 eth1.description=new => ok
		set -eth0.description -eth1.mtu => ok
		took => 0s
		set --id=over eth1.mtu=1400 => ok
		revert over => ok
		stored eth1.mtu => none
		set -eth1 => ok
		stored eth1 => none
	`)
}

func TestAppliedFromState(t *testing.T) {
	onDevices(t, []string{"state-has-config no-mirrors", "state-has-config no-mirrors polled"}, `
		keys applied-from=state
		set /vlan[id=1]/name=one eth0.mtu=9000 => ok
		took => 0s
		device stalls
		set /vlan[id=1]/name=two /vlan[id=2]={} => apply-warning: ...
		get applied:/vlan[id=1]/name => one
		status /vlan[id=2]/id => waiting: ...
		restart
		await waiting /vlan[id=1]/name
		device
		await applied /vlan[id=1]/name
		await applied /vlan[id=2]/id
		console /vlan[id=1]/name=theirs
		await failed /vlan[id=1]/name
	`)
}

func TestALockIsWaitedFor(t *testing.T) {
	onDevices(t, []string{"perfect", "streams-only-state"}, `
		status eth0.mtu => ...
		device locked
		set --id=waits --async eth0.mtu=9000 => accepted
		sleep 10s
		device
		await applied eth0.mtu
		event waits => ok ...

		device locked
		set eth0.mtu=2000 => Aborted ...locked by another session...
		stored eth0.mtu => 9000
		await applied eth0.mtu

		set --id=overtaken --async eth0.description=ours => accepted
		sleep 10s
		console eth0.description=theirs
		device
		sleep 10s
		event overtaken => ...someone changed...
		stored eth0.description => theirs
	`)
}

func TestAbortedRefusesAChangeAndNotAResend(t *testing.T) {
	onDevices(t, []string{"perfect", "streams-only-state"}, `
		set eth0.description=ours eth1.mtu=2000 => ok
		device starting
		set eth0.mtu=9000 => Aborted ...still starting...
		took => 0s
		device down
		console -eth0.description -eth1
		sleep 30s
		device starting
		await failed eth0.description
		sleep 20s
		device
		await applied eth0.description
		stored eth1.mtu => 2000
		stored eth0.mtu => 1500
	`)
}

func TestTheDriverFindsOutWhatADeviceNeeds(t *testing.T) {
	onDevices(t, []string{
		"typed-leaves", "wrapped", "only-proto json-values", "gets-only-json", "streams-only-json", "streams-only-json silent-on-encoding",
		"no-sync", "no-sync sampled", "no-sync streams-only-state gets-only-config",
	}, `
		counts => ...
		sleep 1m
		set eth1={"config":{"mtu":1400}} => ok
		set eth0.mtu=9000 eth0.enabled=false => ok
		stored eth0.enabled => false
		sets => ...
		set eth0.mtu=2000 => ok
		sets => !~ ] [
		observe eth0.state.offset=3
		sleep 2s
		get derived:eth0.state.offset => 3
	`)
}

func TestARefusedValueIsNotSentInAnotherForm(t *testing.T) {
	onDevice(t, "strict", `
		set eth0.mtu=9999 => Aborted ...too large...
		sets => [eth0.mtu=9999]
	`)
}

func TestWhatAStreamLeavesOutIsSampled(t *testing.T) {
	onDevices(t, []string{"no-change-of-counters", "no-change-of-counters gets-only-config"}, `
		observe /interfaces/interface[name=eth0]/state/counters/in-octets=1
		status eth0.mtu => ...
		sleep 5s
		get derived:/interfaces/interface[name=eth0]/state/counters/in-octets => 1
		observe /interfaces/interface[name=eth0]/state/counters/in-octets=2
		sleep 2s
		get derived:/interfaces/interface[name=eth0]/state/counters/in-octets => 2
	`)
	onDevice(t, "no-change-of-counters", `
		keys sample=/interfaces/interface/state/counters
		observe /interfaces/interface[name=eth0]/state/counters/in-octets=1
		status eth0.mtu => ...
		get derived:/interfaces/interface[name=eth0]/state/counters/in-octets => 1
	`)
}

func TestAnEmptyPresenceContainerIsNoticed(t *testing.T) {
	onDevice(t, "subtrees no-stream-of-lldp", `
		set eth0.description=ours => ok
		console /interfaces/interface[name=eth0]/lldp={}
		sleep 11s
		get system:/interfaces/interface[name=eth0]/lldp => {}
	`)
}

func TestAThrottledChangeIsTriedAgain(t *testing.T) {
	onDevice(t, "streams-only-state", `
		status eth0.mtu => ...
		sleep 30s
		device throttles
		set --id=slow --async eth0.mtu=9000 => accepted
		sleep 20s
		device
		await applied eth0.mtu
		event slow => ok ...
	`)
}
