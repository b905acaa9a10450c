package core_test

import (
	"fmt"
	"strings"
	"testing"
)

// These tests are of what counts as applied on a real device (G1). See onDevices for their commands.

func TestEveryKindOfDeviceGivesTheSameResults(t *testing.T) {
	onDevices(t, []string{
		"perfect", "no-mirrors", "sampled", "polled", "polled no-mirrors gets-only-all",
		"streams-only-state", "streams-only-state no-mirrors", "streams-only-state gets-only-all",
		"subtrees only-json-ietf", "only-json", "only-proto", "lacks-routes", "lacks-routes sampled",
		"polled gets-only-config", "streams-only-state gets-only-config", "streams-only-state gets-only-tops",
	}, `
		get system:eth0 explicit => {"name":"eth0","config":{"name":"eth0","mtu":1500}}
		set eth0.mtu=9000 eth1={"config":{"mtu":1400,"tags":["a","b"]}} => ok
		took => 0s
		get applied:eth0.mtu => 9000
		get applied:eth1 explicit => {"name":"eth1","config":{"name":"eth1","mtu":1400,"tags":["a","b"]}}
		set !eth1.tags=["c"] => ok
		stored eth1.tags => [c]
		get applied:eth1.tags => [c]

		set -eth1 -eth0.mtu => ok
		took => 0s
		stored /interfaces/interface => [{"name":"eth0","config":{"name":"eth0"}}]
		get operational:/interfaces/interface explicit => [{"name":"eth0","config":{"name":"eth0"}...}]
		get operational:eth0.mtu => none
		counts => ...converged=true

		console eth0.mtu=1234
		sleep 11s
		get system:eth0.mtu => 1234
		console -eth0
		sleep 11s
		get operational:eth0 => none
	`)
}

func TestAnAcknowledgementIsNoProof(t *testing.T) {
	onDevices(t, []string{"forgets", "forgets no-mirrors", "stalls"}, `
		set eth0.mtu=9000 eth0.description=new eth1.mtu=1400 => apply-warning: eth0.mtu and 2 more are waiting: \
			the device accepted it, and has not reported it applied after 5s
		took => 5s
		get applied:/interfaces/interface explicit => [{"name":"eth0","config":{"name":"eth0","mtu":1500}}]
		status eth0.description => waiting: the device accepted it...
		status eth1.name => waiting: the device accepted it...
		status eth1.mtu => waiting: the device accepted it...
		counts => {InProgress:0 Waiting:5 Failed:0} converged=false
	`)
}

func TestARemovalThatIsNotCarriedOutWaits(t *testing.T) {
	onDevice(t, "perfect", `
		set eth1.mtu=1400 => ok
		device forgets
		set -eth1 => apply-warning: eth1.mtu is waiting: the device accepted the removal, and has not reported it applied after 5s
		get applied:eth1.mtu => 1400
		console -eth1
		sleep 1s
		counts => ...converged=true
	`)
}

func TestAMirrorThatOutlivesARemovalIsTheDevicesOwn(t *testing.T) {
	onDevice(t, "perfect", `
		set eth0.mtu=9000 => ok
		device stalls
		set -eth0.mtu => ok
		took => 0s
		stored eth0.mtu => none
		get applied:eth0.mtu => none
		get system:eth0.mtu => 9000
	`)
}

func TestARemovalIsDoneWhenTheDefaultShows(t *testing.T) {
	onDevices(t, []string{"fills-defaults", "fills-defaults streams-only-state"}, `
		set eth0.enabled=false => ok
		set -eth0.enabled => ok
		took => 0s
		stored eth0.enabled => none
		get system:eth0.enabled explicit => true
		counts => ...converged=true
	`)
}

func TestADeviceThatAppliesLate(t *testing.T) {
	for name, start := range map[string]string{
		"configured":                        "",
		"that has shown nothing yet":        "console -/",
		"that has shown only derived state": "console -/\nobserve eth0.state.oper-status=UP",
	} {
		t.Run(name, func(t *testing.T) {
			onDevice(t, "perfect", strings.ReplaceAll("\n"+start, "\n", "\n\t\t\t\t")+`
				device stalls
				& set eth0.mtu=9000
				sleep 4s
				stored eth0.mtu => 9000
				status eth0.mtu => in-progress
				join => still waiting
				device
				sleep 500ms
				join => ok
				get applied:eth0.mtu => 9000
			`)
		})
	}
}

func TestAnEmptyDeviceThatNeverShowsAMirrorIsReadBack(t *testing.T) {
	onDevice(t, "no-mirrors", `
		console -/
		set eth0.mtu=9000 => ok
		took => 5s
		get applied:eth0.mtu => 9000
		# It has had its chance, also after a restart.
		set -eth0 => ok
		restart
		set eth0.mtu=1400 => ok
		took => 0s
	`)
}

func TestALeafThatTheDeviceDoesNotMirror(t *testing.T) {
	t.Run("is known from what it had", func(t *testing.T) {
		onDevice(t, "no-mirror-of-text", `
			console eth0.description=old
			set eth0.description=new => ok
			took => 0s
			get applied:eth0.description => new
		`)
	})
	t.Run("is known from the leaves beside it", func(t *testing.T) {
		onDevice(t, "no-mirror-of-text", `
			set eth0.description=new eth0.mtu=9000 => ok
			get applied:eth0.description => new
			restart
			status eth0.description => applied
		`)
	})
	t.Run("is named by the operator", func(t *testing.T) {
		onDevice(t, "no-mirror-of-text", `
			configure unmirrored=/interfaces/interface/config/description
			set eth0.description=new => ok
			took => 0s
			get applied:eth0.description => new
		`)
	})
}

func TestAThirdValueIsARefusal(t *testing.T) {
	onDevice(t, "clamps", `
		set --continue-on-error eth0.mtu=9999 => FailedPrecondition eth0.mtu: the device took 9000 instead
		get applied:eth0.mtu => 9000
		status eth0.mtu => failed: the device took 9000 instead
		sets => ...
		restart
		status eth0.mtu => failed: the device took 9000 instead
		sets => none
		set -eth0.mtu => ok
		stored eth0.mtu => none
	`)
}

func TestARefusalHasTheDevicesWordsAndNoSecret(t *testing.T) {
	onDevice(t, "strict", `
		configure write-only=/system/config/community
		set eth0.mtu=9000 /system/config={"password":"bad\"b","community":"public"} => Aborted ..."****" is no good, nor is ****; the change was rolled back
		set --continue-on-error eth0.mtu=9000 /system/config={"password":"bad\"b","community":"public"} => \
			FailedPrecondition /system/config/password: "****" is no good, nor is ****
		status /system/config/password => failed: "****" is no good, nor is ****
		status /system/config/community => applied
		status eth0.mtu => applied
	`)
}

func TestOneBadLeafKeepsTheRestFromADeviceOnlyIfToldToStop(t *testing.T) {
	onDevice(t, "strict", `
		set --stop-on-error eth0.mtu=9000 eth1.mtu=9999 eth1.description=d => FailedPrecondition ...too large
		get applied:eth0.mtu => 1500
		status eth0.mtu => failed: too large
		set --continue-on-error eth0.mtu=9000 eth1.mtu=9999 eth1.description=d => FailedPrecondition eth1.mtu: too large
		get applied:eth0.mtu => 9000
		get applied:eth1.description => d
		counts => {InProgress:0 Waiting:0 Failed:1} converged=false
	`)
}

func TestWriteOnlyLeavesAreAppliedOnAcknowledgement(t *testing.T) {
	onDevice(t, "hashes hides-community", `
		configure write-only=/system/config/community
		set /system/config={"password":"secret","community":"public"} => ok
		took => 0s
		get applied:/system/config => {"password":"secret","community":"public"}

		console /system/config/password=rehashed
		sleep 1s
		get applied:/system/config => {"password":"secret","community":"public"}
		counts => ...converged=true

		set -/system/config/community => ok
		stored /system/config/community => none
		get applied:/system/config => {"password":"secret"}

		# The device cannot show whether it has kept the password, so it is sent again.
		sets => ...
		device down
		device
		sleep 1s
		sets => [/system/config/password="secret"]
		counts => ...converged=true
	`)
}

func TestOrderIsKeptAndNoEntryIsLost(t *testing.T) {
	onDevices(t, []string{"perfect", "only-proto", "streams-only-state"}, `
		set /filter/rule=[{"id":3},{"id":1,"action":"drop"}] => ok
		stored /filter/rule => [{"id":3},{"id":1,"action":"drop"}]
		console /filter/rule[id=9]/action=theirs
		sets => ...
		set !/filter/rule=[{"id":3},{"id":2},{"id":1,"action":"drop"}] => ok
		stored /filter/rule => [{"id":3},{"id":2},{"id":1,"action":"drop"},{"id":9,"action":"theirs"}]
		get operational:/filter/rule => [{"id":3},{"id":2},{"id":1,"action":"drop"},{"id":9,"action":"theirs"}]
		sets
		  ~ [-/filter/rule[id=1] -/filter/rule[id=9] /filter/rule[id=2]
		  !~ id=3
		  !~ !
		counts => ...converged=true
	`)
}

func TestAnEmptyPresenceContainer(t *testing.T) {
	onDevice(t, "subtrees", `
		set /interfaces/interface[name=eth0]/lldp={} => ok
		get applied:/interfaces/interface[name=eth0]/lldp => {}
		set -/interfaces/interface[name=eth0]/lldp => ok
		stored eth0 => {"name":"eth0","config":{"name":"eth0","mtu":1500}}
		device forgets
		set /interfaces/interface[name=eth0]/lldp={} => apply-warning: eth0.lldp is waiting...
		counts => ...converged=false
	`)
}

func TestAChangeOutsideTheSubscriptionIsReadBack(t *testing.T) {
	var edits strings.Builder
	for i := range 40 { // more than are read one by one
		fmt.Fprintf(&edits, " eth%d.mtu=1400", i+1)
	}
	onDevice(t, "perfect", `
		console /system/config/hostname=a
		subscribe /system
		set`+edits.String()+` => ok
		get applied:eth40.mtu => 1400
		counts => ...converged=true
	`)
}

func TestALaggingStreamIsNotTakenForDrift(t *testing.T) {
	onDevice(t, "perfect", `
		configure drift=adopt
		set eth0.mtu=9000 => ok
		stream eth0.state.mtu=1500 eth0.mtu=1500
		sleep 1s
		get applied:eth0.mtu => 9000
		get running:eth0.mtu => 9000
		causes => set
	`)
}

func TestAValueIsNotAppliedWhileAnotherMayYetLand(t *testing.T) {
	onDevice(t, "perfect", `
		set eth0.mtu=9000 => ok
		device forgets
		set eth0.mtu=1400 => apply-warning...
		sets => ...
		device
		set eth0.mtu=9000 => ok
		sets => [eth0.mtu=9000]
	`)
}

func TestWhatNoStreamTellsOfIsReadUntilTheSettleTimeEnds(t *testing.T) {
	onDevice(t, "perfect", `
		console /system/config/hostname=a
		subscribe /system
		set eth0.mtu=1400 => ok
		device stalls
		& set eth0.mtu=9000
		sleep 2s
		join => still waiting
		device
		sleep 500ms
		join => ok

		device stalls
		& set eth0.mtu=1400
		sleep 4999ms
		join => still waiting
		sleep 1ms
		join => apply-warning...
		device
		sleep 30s
		attempt => applied-late success
	`)
}

func TestAMirroredKeyOrDefaultProvesNoLeafBesideIt(t *testing.T) {
	onDevice(t, "no-mirror-of-text", `
		set eth1.description=x eth1.enabled=true => apply-warning: eth1.description is waiting...
	`)
}

func TestARefusalThatIsReadBackNeedsNoUndoing(t *testing.T) {
	onDevices(t, []string{"strict", "strict " + mute}, `
		set eth0.description=x eth0.mtu=9999 => Aborted ...too large; the change was rolled back
		sets => [eth0.mtu=9999 eth0.description="x"]
	`)
}

func TestAWriteOnlyLeafIsRolledBackToOurEarlierValue(t *testing.T) {
	onDevice(t, "perfect", `
		device hashes
		set /system/config/password=one => ok
		device clamps
		set /system/config/password=two eth0.mtu=9999 => Aborted ...; the change was rolled back
		stored /system/config/password => one
		counts => ...converged=true
	`)
}

func TestAThirdValueAfterARepairIsStillDrift(t *testing.T) {
	onDevice(t, "perfect", `
		configure drift=repair
		set eth0.mtu=9100 => ok
		device clamps
		console eth0.mtu=1400
		sleep 5500ms
		stored eth0.mtu => 9000
		status eth0.mtu => failed: changed on the device
	`)
}

func TestAHintIsReadAtOnceThoughOtherReadsHaveFailed(t *testing.T) {
	onDevice(t, "perfect", `
		console /system/config/hostname=a
		subscribe /system
		device stalls
		set eth0.mtu=9000 => apply-warning...
		device stalls get-fails
		sleep 10s
		gets => ...
		# The pause between reads has grown, and a hint from the stream does not wait for it.
		set /system/manual=m => ok
		device
		console /system/manual=theirs
		sleep 100ms
		status /system/manual => failed: changed on the device
	`)
}

func TestARemovalIsNotDoneUntilItIsReadBack(t *testing.T) {
	onDevice(t, mute, `
		set eth1={} => ok
		device get-is-slow
		& set -eth1
		device get-fails forgets
		sleep 10s
		join => apply-warning...
		counts => ...converged=false
	`)
}

func TestALeafThatShowsOnlyInItsMirrorIsAppliedAndRemoved(t *testing.T) {
	onDevices(t, []string{"only-mirror-of-text", "only-mirror-of-text " + mute}, `
		set eth0.description=x => ok
		took => 0s
		get applied:eth0.description => x
		set -eth0.description => ok
		stored eth0.description => none
	`)
}
