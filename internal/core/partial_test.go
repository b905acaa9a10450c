package core_test

import "testing"

// These tests hold the guarantees where a target's settings, or its models, cover only a part of the device.
// See onDevices for their commands.

func TestAnEntryThatIsFollowedOnlyInPartIsReadWholeBeforeItGoes(t *testing.T) {
	onDevice(t, "subtrees", `
		subscribe /interfaces/interface/config
		set eth1.mtu=9000 eth2.mtu=9000 => ok
		console /interfaces/interface[name=eth1]/lldp={}
		set -eth1 -eth2 => ok
		stored eth1 => {"name":"eth1","config":{"name":"eth1"},"lldp":{}}
		stored eth2 => none
		counts => ...converged=true
	`)
}

func TestAnOrderOutsideTheSubscriptionIsReadAtEachConnection(t *testing.T) {
	onDevice(t, "perfect", `
		subscribe /interfaces
		set /filter/rule=[{"id":1},{"id":2}] => ok
		restart
		counts => ...converged=true
		console -/filter/rule[id=1] /filter/rule=[{"id":1}]
		restart
		status /filter/rule[id=1]/id => failed: changed on the device: it has another place in its list there
		counts => ...converged=false
	`)
}

func TestACopyOfSystemLeavesOutWhatIsInEffectWithAnotherValue(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		console eth0.description=theirs
		device stalls
		console eth0.mtu=1400
		copy system running => ok
		get running:eth0.description => theirs
		get running:eth0.mtu => none
		sets => none
		counts => ...converged=true
	`)
}

func TestAValueThatTheModelDoesNotAllowEndsTheOneBeforeIt(t *testing.T) {
	onDevice(t, "perfect", `
		set eth0.mtu=9000 => ok
		device get-fails
		stream eth0.mtu=70000 eth0.state.mtu=70000
		sleep 1s
		get applied:eth0.mtu => none
		status eth0.mtu => failed: changed on the device...
	`)
}

func TestAnEntryUnderUnmirroredIsAppliedWhenItIsReadBack(t *testing.T) {
	onDevices(t, []string{"eth1-unplugged", "eth1-unplugged " + mute}, `
		configure unmirrored=eth1
		set eth1.mtu=9000 => ok
		counts => ...converged=true
		set -eth1 => ok
		stored eth1 => none
	`)
	// A path within an entry does not speak for the entry.
	onDevice(t, "eth1-unplugged", `
		configure unmirrored=/interfaces/interface/config
		set eth1.mtu=9000 => apply-warning...
	`)
}

func TestAnEntryUnderWriteOnlyIsAppliedOnAcknowledgement(t *testing.T) {
	onDevices(t, []string{"hides-filter", "hides-filter " + mute, "perfect"}, `
		configure write-only=/filter
		set /filter/rule=[{"id":1,"token":"t"},{"id":2,"token":"u"}] => ok
		counts => ...converged=true
		device down
		console -/filter
		device
		sleep 10s
		stored /filter/rule => [{"id":1,"token":"t"},{"id":2,"token":"u"}]
		restart
		counts => ...converged=true
		set -/filter/rule[id=1] => ok
		stored /filter/rule => [{"id":2,"token":"u"}]
		counts => ...converged=true
	`)
}

func TestAPruneOfTheRootReadsAllThatTheDeviceHasShown(t *testing.T) {
	onDevice(t, "get-fails "+mute, `
		set --prune -/ => Aborted...cannot be read...
		sets => none
	`)
	onDevice(t, "perfect", `
		subscribe /interfaces
		set /system/config/hostname=a => ok
		console /system/secret-key=theirs
		set --prune -/ => ok
		stored / => none
	`)
}

func TestACopyOfSystemIsCheckedWhereNoStreamTellsOfChanges(t *testing.T) {
	onDevice(t, "no-mirrors "+mute, `
		configure drift=repair
		counts => ...
		console eth0.mtu=1400
		copy system running => Aborted eth0.mtu: changed on the device; the change was rolled back
		copy system running => ok
		get running:eth0.mtu => 1400
		sleep 1m
		sets => none
		counts => ...converged=true
	`)
}

func TestDefaultsOnADeviceThatHasLostItsConfigurationAreNotAdopted(t *testing.T) {
	onDevices(t, []string{"fills-defaults", "fills-defaults " + mute}, `
		configure drift=adopt
		set eth0.enabled=false eth0.description=ours => ok
		device down
		console -eth0.enabled -eth0.description
		device
		sleep 10s
		get running:eth0.enabled => false
		stored eth0.enabled => false
		counts => ...converged=true
	`)
}

func TestADefaultThatSomeoneSetsDuringAnOutageIsDrift(t *testing.T) {
	onDevices(t, []string{"perfect", "fills-defaults " + mute}, `
		set eth0.enabled=false eth0.description=ours => ok
		device down
		console eth0.enabled=true
		device
		sleep 10s
		stored eth0.enabled => true
		status eth0.enabled => failed: changed on the device
	`)
}

func TestAnEntryGoesWithTheHashThatTheDeviceMadeOfItsSecret(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		set /system/user=[{"name":"ops","password":"secret"},{"name":"guest"}] => ok
		console /system/user[name=ops]/password-hashed="$6$made" /system/user[name=guest]/password-hashed="$6$theirs"
		set -/system/user => ok
		stored /system/user => [{"name":"guest","password-hashed":"$6$theirs"}]
	`)
}

func TestARollbackSaysWhenItCannotPutBackAllOfAPrunedEntry(t *testing.T) {
	onDevice(t, "clamps", `
		console /filter/rule=[{"id":9,"action":"drop","vendor:vrf":"mgmt"}]
		set --prune -/filter eth0.mtu=9999 => Aborted ...the change was rolled back, but the device's own value of /filter/rule[id=9]...cannot be restored whole...
		stored /filter/rule => [{"id":9,"action":"drop"}]
	`)
}

func TestAChangeThatIsUndoneBeforeTheStreamTellsOfItIsDrift(t *testing.T) {
	onDevice(t, "perfect", `
		counts => ...
		device stream-paused
		set eth0.mtu=9000 eth0.description=x => ok
		console eth0.mtu=1500 -eth0.description
		device
		sleep 3s
		status eth0.mtu => failed: changed on the device
		status eth0.description => failed: changed on the device: it was removed there
		get /interfaces/interface[name=eth0]/state/mtu => 1500
	`)
}

func TestAChangeThatTheStreamTellsOfLateCostsNoPoll(t *testing.T) {
	onDevice(t, "perfect", `
		set eth0.description=x => ok
		device stream-paused
		set eth0.mtu=9000 -eth0.description eth1.mtu=2000 /filter/rule=[{"id":1}] => ok
		gets => ...
		device
		sleep 5s
		gets => none
	`)
}

func TestAValueThatWasNeverSentCanBeDeletedWithoutARead(t *testing.T) {
	onDevice(t, mute, `
		set eth0.description=x => ok
		sets => ...
		device get-fails
		set --continue-on-error eth0.mtu=9000 => FailedPrecondition ...cannot be read...
		set -eth0.mtu => ok
		device
		sleep 1m
		sets => none
		stored eth0.mtu => 1500
	`)
}
