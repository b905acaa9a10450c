package core_test

import "testing"

// These tests are about the places of the device's own entries in a user-ordered list (G2).

func TestWritingInTheDevicesEntriesDoesNotMoveThem(t *testing.T) {
	const unmoved = `
		stored /filter/rule => [{"id":1,"action":"b"},{"id":2,"action":"permit"},{"id":3,"action":"a"}]
		get intended:/filter/rule => [{"id":1,"action":"b"},{"id":3,"action":"a"}]
		counts => ...converged=true`
	for name, script := range map[string]string{
		"by two changes": `
			set /filter/rule[id=3]/action=a => ok
			restart
			set /filter/rule[id=1]/action=b => ok`,
		"by one": `
			set /filter/rule[id=3]/action=a /filter/rule[id=1]={"action":"b"} => ok`,
		"by lists of one entry": `
			set /filter={"rule":[{"id":3,"action":"a"}]} => ok
			set /filter={"rule":[{"id":1,"action":"b"}]} => ok`,
		"in the overlay": `
			set ephemeral:/filter/rule[id=3]/action=a ephemeral:/filter/rule[id=1]/action=b => ok`,
		"in the candidate": `
			set candidate:/filter/rule[id=3]/action=a => ok
			set candidate:/filter/rule[id=1]/action=b => ok
			get candidate:/filter/rule => [{"id":1,"action":"b"},{"id":3,"action":"a"}]
			commit => ok`,
		"while the device is away": `
			set /filter/rule[id=3]/action=a => ok
			device down
			sleep 1s
			restart
			set --async /filter/rule[id=1]/action=b => accepted
			device
			sleep 1m`,
	} {
		t.Run(name, func(t *testing.T) { onDevices(t, []string{"perfect", mute}, joined(theirRules, script, unmoved)) })
	}
}

func TestANewEntryGoesBehindTheDevicesOwn(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set /filter/rule[id=9]/action=a /filter/rule[id=2]/action=b => ok
		set /filter/rule[id=1]/action=c => ok
		stored /filter/rule => [{"id":1,"action":"c"},{"id":2,"action":"b"},{"id":3},{"id":9,"action":"a"}]
	`))
}

func TestANewEntryGoesInWithoutMovingOthers(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set /filter/rule[id=2]={} => ok
		set ^/filter/rule[id=9]={} => ok
		stored /filter/rule => [{"id":1,"action":"deny"},{"id":9},{"id":2,"action":"permit"},{"id":3}]
	`))
}

func TestAChangeThatNamesAnOrderMovesTheDevicesEntries(t *testing.T) {
	for name, edits := range map[string]string{
		"by a list":              `/filter={"rule":[{"id":3},{"id":1}]}`,
		"by an insert":           `/filter/rule[id=1]={} ^/filter/rule[id=3]={}`,
		"by writing a list anew": `-/filter /filter/rule[id=3]={} /filter/rule[id=1]={}`,
		"by writing one anew":    `/filter/rule[id=3]={} -/filter/rule[id=1] /filter/rule[id=1]={}`,
	} {
		t.Run(name, func(t *testing.T) {
			onDevice(t, "perfect", joined(theirRules, "set "+edits+" => ok", `
				stored /filter/rule => [{"id":3},{"id":2,"action":"permit"},{"id":1,"action":"deny"}]`))
		})
	}
}

func TestAMoveThatNobodyAskedForIsRefused(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set /filter/rule[id=3]={} => ok
		set ephemeral:/filter/rule[id=1]/action=b => Aborted ...the change does not say to move it...`, theirRulesAreBack))
}

func TestARevertLeavesAnIntendedOrderThatSomeoneHasChanged(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set --id=c /filter={"rule":[{"id":3},{"id":2},{"id":1}]} => ok
		console -/filter/rule[id=3] /filter/rule=[{"id":3}]
		revert c => ok
		stored /filter/rule => [{"id":2,"action":"permit"},{"id":1,"action":"deny"},{"id":3}]
	`))
}

func TestARevertPutsBackTheOrderBesideALaterOne(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set /filter={"rule":[{"id":8},{"id":9}]} => ok
		set --id=c /filter={"rule":[{"id":2},{"id":1}]} => ok
		set !/filter={"rule":[{"id":9},{"id":8},{"id":2},{"id":1}]} => ok
		revert c => ok
		stored /filter/rule => [{"id":1,"action":"deny"},{"id":2,"action":"permit"},{"id":3},{"id":9},{"id":8}]
	`))
}

func TestAMoveIsRefusedForASecretInAnEntryInside(t *testing.T) {
	onDevice(t, "hides-tokens", `
		configure write-only=/filter/rule/peer/token
		set /filter/rule=[{"id":1,"peer":[{"name":"ours","token":"t"}]},{"id":2}] => ok
		console /filter/rule[id=1]/peer=[{"name":"theirs","token":"secret"}]
		set ^/filter/rule[id=2]={} => Aborted ...peer[name=theirs] in it is someone else's, and may hold a secret...
		stored /filter/rule[id=1]/peer[name=theirs]/token => secret
	`)
}

func TestAMoveThatFailsHalfwayKeepsTheOrderInside(t *testing.T) {
	onDevice(t, "strict takes-part", `
		set /filter/rule=[{"id":1},{"id":2}] => ok
		console /filter/rule[id=1]/peer=[{"name":"theirs"}]
		set /filter/rule[id=1]/peer[name=ours]={} => ok
		set ^/filter/rule[id=2]={"action":"bad"} => Aborted ...the change was rolled back
		stored /filter/rule => [{"id":1,"peer":[{"name":"theirs"},{"name":"ours"}]},{"id":2}]
	`)
}

func TestAChangeThatNamesNoOrderLeavesSomeoneElses(t *testing.T) {
	const theirMove = `
		set /filter={"rule":[{"id":1},{"id":2}]} => ok
		console -/filter/rule[id=1] /filter/rule=[{"id":1}]
		sleep 1m`
	onDevices(t, []string{"perfect", mute}, joined(theirMove, `
		set /filter/rule[id=9]/action=a => ...
		stored /filter/rule => [{"id":2},{"id":1},{"id":9,"action":"a"}]
		counts => ...converged=false
		set /filter={"rule":[{"id":1},{"id":2}]} => ok
		stored /filter/rule => [{"id":1},{"id":2},{"id":9,"action":"a"}]
		counts => ...converged=true`))
}

func TestAWriteForADeviceThatIsAwayGivesItNoOrder(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set /filter/rule[id=1]/action=a => ok
		device down
		sleep 1s
		console -/filter/rule[id=1] /filter/rule=[{"id":1,"action":"a"}]
		set --async /filter/rule[id=3]/action=b => accepted
		device
		sleep 1m
		stored /filter/rule => [{"id":2,"action":"permit"},{"id":3,"action":"b"},{"id":1,"action":"a"}]
	`))
}

func TestTheCandidateFollowsTheDevicesOrder(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set candidate:/filter/rule[id=1]/action=a candidate:/filter/rule[id=3]/action=b => ok
		console -/filter/rule[id=1] /filter/rule=[{"id":1,"action":"deny"}]
		sleep 1m
		get candidate:/filter/rule => [{"id":3,"action":"b"},{"id":1,"action":"a"}]
		commit => ok
		stored /filter/rule => [{"id":2,"action":"permit"},{"id":3,"action":"b"},{"id":1,"action":"a"}]
	`))
}

func TestNamingTheOrderOfSomeEntriesMovesNoOther(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set /filter={"rule":[{"id":8},{"id":9}]} /filter/rule[id=1]/action=a => ok
		stored /filter/rule => [{"id":1,"action":"a"},{"id":2,"action":"permit"},{"id":3},{"id":8},{"id":9}]
	`))
}

func TestACopyFromSystemMovesNothing(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set /filter/rule[id=3]={} => ok
		copy system running => ok`, theirRulesAreBack))
}

func TestARevertOfAPruneLeavesAnEntryWhereItsOwnerHasMadeItAgain(t *testing.T) {
	onDevice(t, "perfect", joined(theirRules, `
		set --id=c --prune -/filter/rule[id=1] => ok
		console /filter/rule=[{"id":1,"action":"deny"}]
		revert c => ok
		stored /filter/rule => [{"id":2,"action":"permit"},{"id":3},{"id":1,"action":"deny"}]
	`))
}
