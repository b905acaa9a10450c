package core_test

import (
	"fmt"
	"strings"
	"testing"
)

// These tests hold the guarantees against devices that tell little, or late. See onDevices for their commands.

// mute streams no configuration, so that all that is known of it comes from Get.
const mute = "streams-only-state"

func TestAReadBeforeAWriteIsMadeOnlyWhereTheDataIsUnknown(t *testing.T) {
	// One read is two Gets: the configuration, and its mirrors. Every write is read back.
	const oneRead = "[CONFIG eth0] [STATE eth0.state]"
	t.Run("configuration is streamed", func(t *testing.T) {
		onDevice(t, "perfect", `
			subscribe /interfaces
			counts => ...
			gets => ...
			set eth0.mtu=9000 => ok
			gets => `+oneRead+`
			set eth0.mtu=1400 eth0.description=x => ok
			gets => `+oneRead+`
			set eth0.mtu=1400 => ok
			gets => none

			# No stream tells of an empty presence container, and this model has one.
			sleep 15s
			gets => [CONFIG /interfaces]

			# The stream may lag behind, so another's value that only it has told of is read.
			console eth0.enabled=false
			gets => none
			set eth0.enabled=true => ok
			gets => `+oneRead+` `+oneRead+`
		`)
	})
	t.Run("configuration is not streamed", func(t *testing.T) {
		onDevice(t, mute, `
			counts => ...
			gets => ...
			set eth0.mtu=9000 => ok
			gets => `+oneRead+` `+oneRead+`
			set eth0.mtu=1400 eth0.description=x => ok
			gets => `+oneRead+` `+oneRead+`
			set eth0.mtu=1400 => ok
			gets => `+oneRead+`
			set --dry-run eth0.mtu=1300 => would send eth0.mtu=1300
			gets => none
		`)
	})
}

func TestAnOldMirrorDoesNotOutweighANewerRead(t *testing.T) {
	const kind = "sampled gets-only-config " + mute
	onDevice(t, kind, `
		set /system/config/hostname=a => ok
		console -/system/config/hostname
		sleep 4s
		status /system/config/hostname => failed: changed on the device: it was removed there
		get applied:/system => none
		set /system/config/hostname=a => ok
		stored /system/config/hostname => a
	`)
	onDevice(t, kind, `
		configure drift=repair
		set /system/config/hostname=a => ok
		console -/system/config/hostname
		sleep 6s
		stored /system/config/hostname => a
		counts => ...converged=true
	`)
	onDevice(t, "perfect", `
		set eth0.mtu=9000 => ok
		device stalls
		console eth0.mtu=1400
		sleep 1s
		status eth0.mtu => failed: changed on the device
		get applied:eth0.mtu => none
	`)
}

func TestALeafThatLeavesTheMirrorWaits(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		configure drift=repair
		set eth1.mtu=9000 => ok
		sets => ...
		device eth1-unplugged
		sleep 1s
		status eth1.mtu => waiting: the device has it configured, but no longer in effect
		device
		sleep 1s
		counts => ...converged=true
		attempt => applied-late success
		sets => none
	`)
}

func TestARestartDoesNotTurnWaitingIntoApplied(t *testing.T) {
	onDevices(t, []string{"no-mirror-of-text", "no-mirror-of-text " + mute}, `
		set eth0.description=x => apply-warning: eth0.description is waiting...
		sets => ...
		restart
		sleep 10s
		status eth0.description => waiting: the device accepted it...
		sets => none
	`)
}

func TestADefaultThatTheDeviceOmitsIsRemovedInItsTurn(t *testing.T) {
	onDevices(t, []string{"omits-defaults", "omits-defaults " + mute}, `
		set eth0.enabled=false => ok
		set --continue-on-error eth0.enabled=true => ...
		stored eth0.enabled => true
		set -eth0.enabled => ok
		stored eth0.enabled => none
		counts => ...converged=true
	`)
}

func TestDefaultsThatTheDeviceFillsInAreNobodys(t *testing.T) {
	onDevices(t, []string{"fills-defaults", "fills-defaults " + mute}, `
		set eth1.mtu=1400 => ok
		set -eth1 => ok
		stored eth1 => none
		counts => ...converged=true
	`)
}

func TestAPortThatCannotBeRemovedIsOnlyEmptied(t *testing.T) {
	onDevices(t, []string{"eth0-permanent", "eth0-permanent fills-defaults " + mute}, `
		set eth0={"config":{"mtu":9000}} => ok
		sets => ...
		set -eth0 => ok
		took => 0s
		sets => [-eth0]
		stored eth0 => {"name":"eth0","config":{"name":"eth0"}}
		counts => ...converged=true
	`)
}

func TestARefusedSetCostsTheDeviceNothing(t *testing.T) {
	onDevices(t, []string{
		"strict", "strict takes-part", "strict polled gets-only-config", "strict takes-part polled gets-only-config", "strict gets-only-tops " + mute,
	}, `
		console /system/config/hostname=theirs /system/manual=theirs
		set /system/config/hostname=bad /system/ntp/server=s eth0.mtu=9000 eth1.mtu=9999 => Aborted ...; the change was rolled back
		stored / => {"interfaces":{"interface":[{"name":"eth0","config":{"name":"eth0","mtu":1500}}]},\
			"system":{"manual":"theirs","config":{"hostname":"theirs"}}}
		counts => ...converged=true
	`)
}

func TestWhatCameSinceTheLastPollIsReadBeforeItIsOverwritten(t *testing.T) {
	onDevices(t, []string{"no-mirrors " + mute, "polled gets-only-config"}, `
		counts => ...
		console /system/config/hostname=theirs eth1.description=theirs
		set --id=c /system/config/hostname=ours eth1.mtu=1400 => ok
		revert c => ok
		stored /system/config/hostname => theirs
		stored eth1.description => theirs
		stored eth1.mtu => none
	`)
}

func TestWhatCannotBeReadIsNotOverwritten(t *testing.T) {
	for _, quirk := range []string{"get-fails", "get-times-out"} {
		t.Run(quirk, func(t *testing.T) {
			onDevice(t, mute, `
				counts => ...
				device `+quirk+`
				set eth0.mtu=9000 => Aborted eth0.mtu: what the device has there cannot be read, so it was left as it is; the change was rolled back
				set --prune -/interfaces => Aborted /interfaces: what the device has there cannot be read...
				set --continue-on-error eth0.mtu=9000 => FailedPrecondition eth0.mtu: what the device has there cannot be read...
				sleep 1m
				sets => none
				device
				sleep 1m
				stored eth0.mtu => 9000
				counts => ...converged=true
			`)
		})
	}
}

func TestAStreamOfConfigurationStandsInForAGet(t *testing.T) {
	onDevice(t, "get-fails", `
		set --id=c eth0.mtu=9000 => ok
		revert c => ok
		stored eth0.mtu => 1500
	`)
}

func TestAMirrorProvesAWriteThatCannotBeReadBack(t *testing.T) {
	onDevice(t, mute, `
		counts => ...
		# The read before the write is answered, and no later one.
		device get-is-slow
		& set eth0.description=ours
		device get-fails
		sleep 3s
		join => ok
		# It was never read back, and is removed all the same.
		sets => ...
		set -eth0.description => apply-warning: eth0.description is waiting...
		sets => [-eth0.description]
		counts => ...converged=false
		device
		sleep 1m
		counts => ...converged=true
	`)
}

func TestAWriteThatWasNeverReportedIsRemovedAllTheSame(t *testing.T) {
	onDevices(t, []string{"forgets", "forgets " + mute}, `
		set eth0.description=ours eth1.mtu=1400 => apply-warning...
		restart
		sleep 6s
		sets => ...
		set -/interfaces => ok
		sets => [-eth0.description -eth1]
	`)
}

func TestASlowGetOnlySlowsAChange(t *testing.T) {
	onDevice(t, mute, `
		counts => ...
		device get-is-slow
		set eth0.description=ours => ok
		set -eth0.description => ok
		stored eth0.description => none
	`)
}

func TestADeviceThatCannotBeReadAfterARestartIsNotTakenForEmpty(t *testing.T) {
	onDevice(t, mute, `
		configure drift=repair ignore=/system
		set eth0.mtu=9000 eth0.description=x /filter/rule=[{"id":1,"action":"a"}] /system/manual=m => ok
		sets => ...
		device get-fails
		console eth0.description=theirs -/filter
		restart
		sleep 5s
		status eth0.mtu => applied
		status /filter/rule[id=1]/action => waiting: the device does not answer a read of it
		status eth0.description => failed: ...
		status /system/manual => applied
		sets => none
		device
		sleep 1m
		stored /filter/rule => [{"id":1,"action":"a"}]
		stored eth0.description => x
		counts => ...converged=true
	`)
}

func TestAPruneWaitsUntilItsPathCanBeRead(t *testing.T) {
	onDevice(t, mute, `
		console /system/config/hostname=theirs
		counts => ...
		device down
		set --async --prune -/interfaces/interface[name=*]/config/mtu => accepted
		device get-fails
		sleep 10s
		blockers => [prune ...]
		sets => none
		device
		sleep 1m
		sets => [-eth0.mtu]
		counts => ...converged=true
		set --prune -/ => ok
		stored / => none
	`)
}

func TestASetWhoseReplyIsLostIsTakenBack(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		set /filter/rule=[{"id":1},{"id":2}] => ok
		device loses-reply
		set eth0.mtu=9000 eth1.mtu=9000 !/filter/rule=[{"id":2},{"id":1}] => Aborted ...state is unknown; intended is rolled back, and target a will be on reconnect
		stored eth0.mtu => 9000
		device
		sleep 5s
		stored /interfaces/interface => [{"name":"eth0","config":{"name":"eth0","mtu":1500}}]
		stored /filter/rule => [{"id":1},{"id":2}]
		counts => ...converged=true
	`)
}

func TestALinkThatIsLostWhileAChangeSettlesFailsIt(t *testing.T) {
	onDevice(t, "perfect", `
		counts => ...
		device stalls
		& set eth0.mtu=9000
		device stalls down
		join => Aborted eth0.mtu: the link to the device was lost, so its state is unknown...
		device
		sleep 1s
		stored eth0.mtu => 1500
	`)
}

func TestALinkThatIsLostDuringTheFirstReadSendsNothing(t *testing.T) {
	onDevice(t, mute, `
		counts => ...
		device get-is-slow
		& set eth0.mtu=9000
		device down
		join => Aborted target a is unreachable...
		device
		sleep 1m
		sets => none
		counts => ...converged=true
	`)
}

func TestARollbackThatTheDeviceIsSlowToShowSaysSo(t *testing.T) {
	onDevice(t, "perfect", `
		counts => ...
		device clamps
		& set eth0.mtu=9999
		device forgets
		sleep 11s
		join => Aborted eth0.mtu: the device took 9000 instead; intended is rolled back, but eth0.mtu is waiting: the device accepted the value to restore...
		counts => ...converged=false
	`)
}

func TestAnEntryIsNotRewrittenFromAPartialCopy(t *testing.T) {
	for name, c := range map[string]struct{ configure, theirs, reason string }{
		"a vendor's leaf": {"", `{"id":9,"vendor:vrf":"mgmt"}`, "it holds data that the gateway's models lack"},
		"a secret":        {"write-only=/filter/rule/token", `{"id":9,"token":"x"}`, "it holds a secret that the device does not give back"},
		"room for one":    {"write-only=/filter/rule/token", `{"id":9}`, "it is someone else's, and may hold a secret that the device does not show"},
	} {
		t.Run(name, func(t *testing.T) {
			onDevices(t, []string{"perfect", mute}, `
				configure `+c.configure+`
				set /filter/rule=[{"id":1}] => ok
				console /filter/rule=[`+c.theirs+`]
				set /filter/rule=[{"id":2}] => ok
				sets => ...
				set !/filter/rule=[{"id":2},{"id":1}] eth0.mtu=9000 => Aborted /filter/rule...: \
					the new order needs /filter/rule[id=9] removed and written again, and `+c.reason+`; the change was rolled back
				sets => none
				set --continue-on-error !/filter/rule=[{"id":2},{"id":1}] eth0.mtu=9000 => FailedPrecondition /filter/rule...`+c.reason+`
				sets => [eth0.mtu=9000]
				counts => ...converged=false
			`)
		})
	}
}

func TestAnEntryWithAVendorsLeafOutlivesOurs(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		console eth0.fec=rs
		set eth0={"config":{"mtu":9000}} => ok
		set -eth0 => ok
		stored eth0 => {"name":"eth0","config":{"name":"eth0","fec":"rs"}}
		counts => ...converged=true
	`)
}

func TestAnOrderThatCannotBeReadIsSentOnceItCan(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		set /filter/rule=[{"id":1},{"id":2}] => ok
		sets => ...
		device get-fails
		set --continue-on-error ^/filter/rule[id=2]={} => FailedPrecondition /filter/rule...cannot be read...
		sets => none
		device
		sleep 1m
		stored /filter/rule => [{"id":2},{"id":1}]
		counts => ...converged=true
	`)
}

func TestAnotherOrderOnARealDeviceIsDrift(t *testing.T) {
	onDevices(t, []string{"perfect", mute, "polled"}, `
		configure drift=repair
		set /filter/rule=[{"id":1,"action":"a"},{"id":2,"action":"b"}] => ok
		device hangs
		console -/filter/rule[id=1] /filter/rule[id=1]/action=a
		device
		sleep 12s
		causes => set drift repair
		stored /filter/rule => [{"id":1,"action":"a"},{"id":2,"action":"b"}]
		counts => ...converged=true
	`)
}

func TestAHashIsNeverSentAsAPassword(t *testing.T) {
	onDevices(t, []string{"hashes strict takes-part", "hashes strict takes-part " + mute}, `
		console /system/config/password=$6$OLD
		copy operational running => ok
		get running:/system => none
		set --id=c /system/config/password=new => ok
		revert c => apply-warning: the device's own value of /system/config/password cannot be restored...
		console /system/config/password=$6$OLD
		set --confirm=x /system/config/password=new => ok
		sleep 1m
		console /system/config/password=$6$OLD
		set /system/config/password=new eth0.mtu=9999 => Aborted ...
		sets
		  !~ $6$
	`)
}

func TestAWriteOnlyLeafNeedsNoRead(t *testing.T) {
	onDevice(t, "hides-community "+mute, `
		configure write-only=/system/config/community
		counts => ...
		device get-fails
		set /system/config/community=public => ok
		set -/system/config/community => ok
		sets => [/system/config/community="public"] [-/system/config/community]
	`)
}

func TestAWriteOnlyLeafIsSentAgainWithItsEntry(t *testing.T) {
	onDevice(t, "perfect", `
		configure drift=repair write-only=/filter/rule/token
		set /filter/rule=[{"id":1,"action":"a","token":"t"}] => ok
		console -/filter
		sleep 2s
		stored /filter/rule => [{"id":1,"action":"a","token":"t"}]
		counts => ...converged=true
	`)
}

func TestAWriteOnlyLeafInAnEntryIsSentAgainOnReconnect(t *testing.T) {
	onDevice(t, "perfect", `
		configure write-only=/filter/rule/token
		set /filter/rule=[{"id":1,"action":"a","token":"t"}] => ok
		sets => ...
		restart
		sets => [/filter/rule[id=1]/token="t"]
		counts => ...converged=true
	`)
}

func TestAnEntryThatIsNotInEffectTeachesNothingOfMirrors(t *testing.T) {
	onDevice(t, "eth1-unplugged", `
		console eth1.description=theirs
		counts => ...
		device stalls
		set eth0.description=ours => apply-warning...
	`)
}

func TestARepairThatIsNotShownIsStillDrift(t *testing.T) {
	onDevice(t, "perfect", `
		configure drift=repair
		set eth0.mtu=9000 => ok
		device forgets
		console eth0.mtu=1400
		sleep 5500ms
		status eth0.mtu => failed: changed on the device
		device
		sleep 10s
		stored eth0.mtu => 9000
	`)
}

func TestAThirdValueOfASecretIsNotQuoted(t *testing.T) {
	onDevice(t, "weakens", `
		set /system/secret-key=hunter2 => Aborted /system/secret-key: the device took another value; the change was rolled back
		stored /system => none
	`)
}

func TestADevicesWordsAreMadeFitForAnEvent(t *testing.T) {
	const kept = 2048 - len("no [0m")
	onDevice(t, "rambles", `
		set eth0.mtu=9000 => Aborted eth0.mtu: no [0m`+strings.Repeat("!", kept)+`…; the change was rolled back
	`)
}

func TestManyEntriesOfATopLevelListAreReadAtOnce(t *testing.T) {
	var edits strings.Builder
	for id := range 120 {
		fmt.Fprintf(&edits, " /vlan[id=%d]/name=ours", id)
	}
	onDevice(t, mute, `
		counts => ...
		gets => ...
		set`+edits.String()+` => ok
		gets => [CONFIG /vlan] [CONFIG /vlan]
		console /vlan[id=500]/name=theirs
		device forgets
		set --prune -/vlan[id=*]/name => apply-warning: ... and 120 more are waiting...
		get opstate:/events/intent-configuration-updated[seq=2]/omitted-objects => 21
	`)
}

func TestAChangeThatFindsTheLinkBackReadsAgain(t *testing.T) {
	onDevice(t, mute, `
		counts => ...
		device get-is-slow
		set --async --id=c eth0.mtu=9000 => accepted
		device down
		event c => apply-warning rolled-back=false
		console eth0.mtu=1400
		device
		sleep 1s
		stored eth0.mtu => 9000
		revert c => ok
		stored eth0.mtu => 1400
	`)
}

func TestAListThatOnlyTheStreamHasGivenIsNotRewritten(t *testing.T) {
	onDevice(t, "perfect", `
		console /filter/rule=[{"id":1,"action":"a"},{"id":2}]
		subscribe /filter
		set /filter/rule=[{"id":1},{"id":2}] => ok
		sets => ...
		device get-fails
		set ^/filter/rule[id=2]={} => Aborted /filter/rule...it cannot be read whole; the change was rolled back
		sets => none
	`)
}

func TestARollbackThatCannotReadRemovesTheEntryThatItsChangeMade(t *testing.T) {
	onDevice(t, "strict takes-part "+mute, `
		counts => ...
		device get-is-slow
		& set eth1.description=x eth1.mtu=9999
		device get-fails
		sleep 10s
		join => Aborted ...too large...
		stored eth1 => none
	`)
}

func TestAChangeThatACrashKeptFromTheDeviceLeavesNothingToUndo(t *testing.T) {
	onDevice(t, mute, `
		counts => ...
		device get-is-slow
		set --async --id=c eth0.mtu=1500 => accepted
		device
		restart boot-startup
		event c => rpc-error rolled-back=true ...
		sets => none
	`)
}

func TestARollbackWaitsForTheMirrorsThatShowItsChange(t *testing.T) {
	onDevice(t, "sampled gets-only-config clamps", `
		set eth0.mtu=9100 => Aborted ...the device took 9000 instead; the change was rolled back
		get /interfaces/interface[name=eth0]/state/mtu => 1500
	`)
}

func TestAValueThatTheDeviceTookInsteadIsNotFromIntent(t *testing.T) {
	onDevice(t, "clamps", `
		set --continue-on-error eth0.mtu=9100 => FailedPrecondition ...
		origin eth0.mtu => system
	`)
}
