package core_test

import (
	"strings"
	"testing"
)

// These tests are about what a change finds of the device's own, and what comes back when it is undone (G2, G3).

const theirRules = `
	console /filter/rule=[{"id":1,"action":"deny"},{"id":2,"action":"permit"},{"id":3}]
`

const theirRulesAreBack = `
	stored /filter/rule => [{"id":1,"action":"deny"},{"id":2,"action":"permit"},{"id":3}]
	counts => ...converged=true
`

// joined makes one script of parts that are indented differently.
func joined(parts ...string) string { return strings.ReplaceAll(strings.Join(parts, "\n"), "\t", "") }

func TestTheOrderOfTheDevicesOwnListComesBack(t *testing.T) {
	for name, script := range map[string]string{
		"a commit that reordered it expires": `
			set --confirm=x !/filter={"rule":[{"id":2},{"id":1}]} => ok
			stored /filter/rule => [{"id":2,"action":"permit"},{"id":1,"action":"deny"},{"id":3}]
			restart
			sleep 11m`,
		"a reorder is reverted": `
			set --id=c !/filter={"rule":[{"id":3},{"id":1}]} => ok
			restart
			revert c => ok`,
		"a prune is reverted": `
			set --id=c --prune -/filter/rule[id=1] => ok
			revert c => ok`,
		"a prune is rolled back": `
			set --prune -/filter/rule[id=1] eth0.mtu=9999 => Aborted ...the change was rolled back`,
		"the device is away when a prune is reverted": `
			set --id=c --prune -/filter/rule[id=2] => ok
			device down
			sleep 1s
			revert --async c => accepted
			restart
			device
			sleep 1m`,
	} {
		t.Run(name, func(t *testing.T) {
			onDevices(t, []string{"clamps", "clamps " + mute}, joined(theirRules, script, theirRulesAreBack))
		})
	}
}

func TestAnOrderThatSomeoneHasMadeSinceStands(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set --id=c --prune -/filter/rule[id=1] => ok
		console -/filter/rule[id=2] /filter/rule=[{"id":2}]
		revert c => ok
		stored /filter/rule => [{"id":3},{"id":2},{"id":1,"action":"deny"}]
	`))
}

func TestAnOrderThatCannotBePutBackIsNotConverged(t *testing.T) {
	onDevice(t, "perfect", `
		console /filter/rule=[{"id":1},{"id":2,"vendor:vrf":"mgmt"}]
		set --confirm=x --prune -/filter/rule[id=1] => ok
		cancel x => FailedPrecondition ...it holds data that the gateway's models lack...
		restart
		status /filter/rule[id=1]/id => failed: the new order needs /filter/rule[id=2] removed and written again...
		counts => ...converged=false
		set -/filter/rule => ok
		counts => ...converged=true
		stored /filter/rule => [{"id":2,"vrf":"mgmt"},{"id":1}]
	`)
}

func TestWhatAConditionTookComesBack(t *testing.T) {
	onDevices(t, []string{"clamps", "clamps " + mute}, `
		console /system/mode=bridge /system/bridge-vlan=7
		set --id=c /system/mode=route => ok
		console -/system/bridge-vlan
		revert c => ok
		stored /system/bridge-vlan => 7
	`)
}

func TestASecretThatTheDeviceNeverShowsIsNotLostInSilence(t *testing.T) {
	const theirToken = `
		configure write-only=/filter/rule/token
		console /filter/rule=[{"id":1,"action":"deny","token":"theirs"}]
	`
	for name, script := range map[string]string{
		"a reorder is refused": `
			set /filter/rule[id=1]/action=drop /filter/rule=[{"id":2}] => ok
			set !/filter={"rule":[{"id":2},{"id":1,"action":"drop"}]} => Aborted ...may hold a secret that the device does not show...
			stored /filter/rule[id=1]/token => theirs`,
		"its entry stays": `
			set /filter/rule[id=1]={"action":"drop"} => ok
			set -/filter/rule[id=1] => ok
			stored /filter/rule => [{"id":1,"token":"theirs"}]`,
		"a rollback says so": `
			set /filter/rule[id=1]/token=ours eth0.mtu=9999 => Aborted ...the device's own value of /filter/rule[id=1]/token cannot be restored...`,
		"a revert says so": `
			set --id=c /filter/rule[id=1]/token=ours => ok
			restart
			revert c => apply-warning...the device's own value of /filter/rule[id=1]/token cannot be restored...`,
		"one in a new entry was nobody's": `
			set --id=c /filter/rule[id=2]/token=ours => ok
			revert c => ok`,
	} {
		t.Run(name, func(t *testing.T) { onDevice(t, "hides-tokens clamps", joined(theirToken, script)) })
	}
}

func TestARevertSaysWhenItCannotPutBackAllOfAPrunedEntry(t *testing.T) {
	onDevice(t, "perfect", `
		console /filter/rule=[{"id":9,"action":"drop","vendor:vrf":"mgmt"}]
		set --id=c --prune -/filter => ok
		restart
		revert c => apply-warning...the device's own value of /filter/rule[id=9]...cannot be restored whole...
		stored /filter/rule => [{"id":9,"action":"drop"}]
	`)
}

func TestAMoveKeepsALeafThatTheDeviceNeverShows(t *testing.T) {
	onDevice(t, "hides-tokens", `
		configure write-only=/filter/rule/token
		set /filter/rule=[{"id":1,"token":"t"},{"id":2}] => ok
		set !/filter={"rule":[{"id":2},{"id":1,"token":"t"}]} => ok
		stored /filter/rule => [{"id":2},{"id":1,"token":"t"}]
	`)
}

func TestDriftAtALeafThatIsNotYetInEffect(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		set eth0.description=x => ok
		device stalls
		set eth0.mtu=9000 => apply-warning...
		console eth0.mtu=1400
		sleep 1m
		status eth0.mtu => failed: changed on the device
		restart
		status eth0.mtu => failed: changed on the device
		stored eth0.mtu => 1400
	`)
}

func TestARestartLeavesSomeoneElsesCaseOfAChoice(t *testing.T) {
	onDevice(t, "perfect", `
		set /system/manual=noon => ok
		console /system/ntp/server=theirs
		restart
		status /system/manual => failed: changed on the device...
		stored /system/ntp/server => theirs
	`)
}

func TestARevertLeavesANewerCaseOfAChoice(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		console /system/manual=noon
		set --id=c /system/ntp/server=ours => ok
		console /system/ptp=newer
		revert c => ok
		stored /system => {"ptp":"newer"}
	`)
}

func TestARevertMakesNoPartOfAnEntryThatItsOwnerHasDeleted(t *testing.T) {
	onDevices(t, []string{"perfect", mute}, `
		console /filter/rule=[{"id":1,"action":"permit","peer":[{"name":"p"}]}]
		set --id=c /filter/rule[id=1]/action=deny => ok
		console -/filter/rule[id=1]
		revert c => ok
		stored /filter => none
	`)
}

func TestAChangeThatIsSentOnReconnectionIsUndoneLikeAnyOther(t *testing.T) {
	late := func(options string) string {
		return joined(`
			counts => ...
			device down
			sleep 1s
			set --async --id=c ` + options + ` => accepted
			device
			sleep 1m
			restart`)
	}
	for name, script := range map[string][]string{
		"a secret that it overwrote is reported": {`
			configure write-only=/filter/rule/token
			console /filter/rule=[{"id":1,"token":"theirs"}]`, late("/filter/rule[id=1]/token=ours"), `
			revert c => apply-warning...the device's own value of /filter/rule[id=1]/token cannot be restored...`},
		"a pruned entry that held more is reported": {`
			console /filter/rule=[{"id":9,"vendor:vrf":"mgmt"}]`, late("--prune -/filter"), `
			revert c => apply-warning...the device's own value of /filter/rule[id=9]...cannot be restored whole...`},
		"a pruned entry returns to its place": {theirRules, late("--prune -/filter/rule[id=1]"), `
			revert c => ok`, theirRulesAreBack},
		"what a condition took comes back": {`
			console /system/mode=bridge /system/bridge-vlan=7`, late("/system/mode=route"), `
			console -/system/bridge-vlan
			set --id=other /system/config/hostname=h => ok
			revert other => ok
			stored /system/bridge-vlan => none
			revert c => ok
			stored /system/bridge-vlan => 7`},
		"a delete of its leaf is reverted first": {`
			console /system/mode=theirs`, late("/system/mode=ours"), `
			set --id=d -/system/mode => ok
			revert d => ok
			revert c => ok
			stored /system/mode => theirs`},
		"its prune joins what it had saved": {`
			console /system/mode=theirs /filter/rule=[{"id":9}]
			set --id=a /system/mode=one => ok
			device down
			sleep 1s
			revert --async a => accepted`, late("--prune /system/mode=two -/filter"), `
			revert c => ok
			stored /system/mode => theirs
			stored /filter/rule => [{"id":9}]`},
	} {
		t.Run(name, func(t *testing.T) { onDevice(t, "hides-tokens", joined(script...)) })
	}
}

func TestARevertLeavesADefaultThatSomeoneHasChosenSince(t *testing.T) {
	onDevice(t, "perfect", `
		console eth0.enabled=false
		set --id=c eth0.enabled=false => ok
		console eth0.enabled=true
		revert c => ok
		stored eth0.enabled => true
	`)
}

func TestARevertSendsNoValueWhoseConditionSomeoneHasMadeFalse(t *testing.T) {
	onDevice(t, "perfect", `
		console /system/mode=bridge /system/bridge-vlan=7
		set --id=c /system/bridge-vlan=8 => ok
		console /system/mode=route -/system/bridge-vlan
		revert c => ok
		stored /system/bridge-vlan => none
	`)
}

func TestARevertOfAPruneMakesNoPartOfAnEntryThatItsOwnerHasDeleted(t *testing.T) {
	onDevice(t, "perfect", `
		console /filter/rule=[{"id":1,"action":"permit","peer":[{"name":"p"}]}]
		set --id=c --prune -/filter/rule[id=1]/action => ok
		console -/filter/rule[id=1]
		revert c => ok
		stored /filter => none
	`)
}

// awayNow has the gateway find the device gone.
const awayNow = `
	device down
	sleep 1s
`

func TestAValueThatTheDeviceLosesAndRegainsIsStillTheGateways(t *testing.T) {
	onDevice(t, "perfect", joined(`
		console eth0.description=theirs
		set --id=c eth0.description=bad => ok`, awayNow, `
		console -eth0.description
		device strict
		await failed eth0.description`, awayNow, `
		console eth0.description=bad
		device
		restart
		await applied eth0.description
		revert c => ok
		stored eth0.description => theirs
	`))
}

func TestAValueThatAnUnsentWriteRepeatsStaysTheDevicesOwn(t *testing.T) {
	for name, between := range map[string]string{
		"a change beside it is rolled back":   "set /system/config/community=bad => Aborted ...",
		"a change of its leaf is rolled back": "set /system/config/hostname=bad => Aborted ...",
		"a change of its leaf is reverted": `
			set --id=d /system/config/hostname=other => ok
			revert d => ok`,
	} {
		t.Run(name, func(t *testing.T) {
			onDevice(t, "no-stream-of-system no-mirrors strict", joined(`
				console /system/config/hostname=theirs
				device get-fails
				set --continue-on-error --id=c /system/config/hostname=theirs => FailedPrecondition ...cannot be read...
				device`, between, `
				sleep 1m
				revert c => ok
				stored /system/config/hostname => theirs
			`))
		})
	}
}

func TestAnUndoLeavesTheDevicesEntryTheDevices(t *testing.T) {
	for name, undone := range map[string]string{
		"a delete is reverted": `
			set --id=c -/filter/rule[id=1] => ok
			revert c => ok`,
		"a commit that wrote it whole expires": `
			set --confirm=c /filter/rule[id=1]={"action":"permit"} => ok
			restart
			sleep 2m`,
		"a write of it whole is reverted": `
			set --id=c /filter/rule[id=1]={"action":"permit"} => ok
			restart
			revert c => ok`,
		"a prune is reverted": `
			set --id=c --prune !/filter/rule[id=1]={"action":"permit"} => ok
			revert c => ok`,
		"a prune that has waited is reverted": joined(awayNow, `
			set --id=c --async --prune !/filter/rule[id=1]={"action":"permit"} => accepted
			device
			sleep 1m
			revert c => ok`),
	} {
		t.Run(name, func(t *testing.T) {
			onDevice(t, "perfect", joined(`
				console /filter/rule=[{"id":1}]
				set /filter/rule[id=1]/action=deny => ok`, undone, `
				set -/filter/rule[id=1] => ok
				stored /filter/rule => [{"id":1}]
			`))
		})
	}
}

func TestARevertPutsBackOnlyWhatWasOverwritten(t *testing.T) {
	const refused = `
		device strict
		set --id=c --continue-on-error eth0.description=bad => FailedPrecondition ...`
	for name, script := range map[string]string{
		"the write is refused": joined(refused, `
			console -eth0.description
			restart
			revert c => ok
			stored eth0.description => none`),
		"the write is refused on reconnection": joined(awayNow, `
			set --id=c --async eth0.description=bad => accepted
			device strict
			await failed eth0.description
			console -eth0.description
			revert c => ok
			stored eth0.description => none`),
		"the write is taken at the second try": joined(refused, `
			device
			set eth0.description=bad => ok
			revert c => ok
			stored eth0.description => theirs`),
	} {
		t.Run(name, func(t *testing.T) {
			onDevice(t, "perfect", joined("console eth0.description=theirs", "counts => ...", script))
		})
	}
}

func TestACaseThatASecondTryRemovesComesBackWithTheFirstsRevert(t *testing.T) {
	onDevice(t, "perfect", joined("console /system/manual=noon", "counts => ...", awayNow, `
		set --id=c --async /system/ptp=bad => accepted
		device strict
		await failed /system/ptp
		device
		set /system/ptp=bad => ok
		revert c => ok
		stored /system => {"manual":"noon"}
	`))
}
