package core_test

import "testing"

// These tests hold that what has not been read is unknown, and not absent. See onDevices for their commands.

func TestAPartWhoseFirstReadFailedIsReadBeforeItIsWritten(t *testing.T) {
	onDevice(t, "no-stream-of-system no-mirrors", `
		console /system/config/hostname=theirs
		device get-fails
		counts => ...
		set /system/config/hostname=mine => Aborted ...cannot be read...
		device
		set --id=c /system/config/hostname=mine => ok
		revert c => ok
		stored /system/config/hostname => theirs
	`)
}

func TestAPruneOfTheRootIsRefusedWhileAPartCannotBeRead(t *testing.T) {
	onDevice(t, "no-stream-of-system", `
		console /system/config/hostname=theirs
		device get-fails
		set --prune -/ => Aborted ...cannot be read...
		stored eth0.mtu => 1500
		device
		set --prune -/ => ok
		stored /system/config/hostname => none
	`)
}

func TestACopyOfAppliedIsRefusedWhileALeafCannotBeRead(t *testing.T) {
	onDevice(t, "no-stream-of-system no-mirrors", `
		set /system/config/hostname=mine => ok
		device get-fails
		restart
		copy applied startup => Unavailable /system/config/hostname: ...has not been read...
		device
		sleep 1m
		copy applied startup => ok
		get startup:/system/config/hostname => mine
	`)
}

func TestACommitThatExpiresWhileTheGatewayIsDownIsNotSent(t *testing.T) {
	onDevice(t, "perfect", `
		console /system/config/hostname=theirs
		set /filter/rule=[{"id":1},{"id":2}] => ok
		device down
		restart
		set --continue-on-error --confirm=c --timeout=10s --prune -/system !/filter/rule=[{"id":2},{"id":1}] => apply-warning...
		sets => ...
		stop
		sleep 1m
		device
		counts => ...converged=true
		sets => none
		stored /system/config/hostname => theirs
	`)
}

func TestATransactionIsNotOKOnceTheDeviceHasSaidOtherwise(t *testing.T) {
	for _, edit := range []string{"eth0.mtu=1400", "-/filter/rule[id=1]\n\t\t\tconsole " + `/filter/rule=[{"id":1}]`} {
		onDevice(t, "perfect", `
			counts => ...
			on b
			hold h /system/config/hostname
			& transact a@eth0.mtu=9000 a@/filter/rule=[{"id":1},{"id":2}] b@/system/config/hostname=h
			sleep 1s
			device get-is-slow
			console `+edit+`
			release h
			sleep 10s
			join => apply-warning...
		`)
	}
}

func TestAnOfflineWriteOfTheDevicesOwnValueDoesNotMakeItTheGateways(t *testing.T) {
	for _, undo := range []string{"device\n\t\t\tsleep 10s\n\t\t\trevert c => ok", "set --continue-on-error -eth0.mtu => ...\n\t\t\tdevice"} {
		onDevice(t, "perfect", `
			counts => ...
			device down
			restart
			set --continue-on-error --id=c eth0.mtu=1500 => apply-warning...
			`+undo+`
			sleep 10s
			sets => none
			stored eth0.mtu => 1500
			counts => ...converged=true
		`)
	}
}

func TestALeafThatTheStreamTurnsOutToLeaveOutIsPolled(t *testing.T) {
	onDevice(t, "no-stream-of-text no-mirrors", `
		set eth0.description=mine => ok
		sleep 5s
		console eth0.description=theirs
		sleep 15s
		status eth0.description => failed: changed on the device
	`)
}

func TestAStreamThatNoReadHasCheckedDoesNotSpareTheReadBeforeAWrite(t *testing.T) {
	onDevice(t, "no-stream-of-text no-mirrors", `
		console eth0.description=theirs
		device get-fails
		counts => ...
		device
		set --id=c eth0.description=mine => ok
		revert c => ok
		stored eth0.description => theirs
	`)
}

func TestAnEntryIsReadWholeBeforeItIsTakenOver(t *testing.T) {
	onDevices(t, []string{"perfect", "polled"}, `
		counts => ...
		console /interfaces/interface[name=eth0]/config/fec=rs
		set eth0={"config":{"mtu":9000}} => ok
		set -eth0 => ok
		stored /interfaces/interface[name=eth0]/config/fec => rs
	`)
}

func TestAPruneThatHasWaitedLeavesWhatALaterRevertPutsBack(t *testing.T) {
	onDevice(t, "perfect", `
		set --id=c eth0.mtu=9000 => ok
		device down
		restart
		set --continue-on-error --prune !/interfaces/interface[name=eth0]/config={"name":"eth0","mtu":9000} => apply-warning...
		revert c --continue-on-error => apply-warning...
		device
		sleep 10s
		stored eth0.mtu => 1500
	`)
}

func TestACommitThatExpiresDuringItsReadIsNotSent(t *testing.T) {
	onDevice(t, "streams-only-state", `
		counts => ...
		device get-is-slow
		set --async --id=c --confirm=c --timeout=1s eth0.mtu=9000 => accepted
		sleep 20s
		event c => rpc-error rolled-back=true ...expired...
		sets => none
	`)
}

func TestARepairDoesNotSendTheOrderOfAnExpiredCommit(t *testing.T) {
	onDevice(t, "perfect", `
		configure drift=repair
		set /filter/rule=[{"id":1},{"id":2}] => ok
		set --confirm=c --timeout=10s !/filter/rule=[{"id":2},{"id":1}] => ok
		sets => ...
		stop
		console -/filter/rule[id=2] /filter/rule=[{"id":2}]
		sleep 1m
		counts => ...converged=true
		sets => none
	`)
}

func TestAWriteOfOneLeafNamesNoOrderAfterACrash(t *testing.T) {
	onDevice(t, "perfect", `
		set /filter/rule=[{"id":1},{"id":2}] => ok
		console -/filter/rule[id=1] /filter/rule=[{"id":1}]
		sleep 1m
		device get-is-slow
		& set /filter/rule[id=3]/action=deny
		device
		restart
		sleep 10s
		stored /filter/rule => [{"id":2},{"id":1},{"id":3,...
	`)
}

func TestACatchUpDoesNotSendACommitThatEndsDuringItsRead(t *testing.T) {
	for _, end := range []string{"extend c 100ms => ...", "& cancel c"} {
		onDevice(t, "streams-only-state", `
			console /system/config/hostname=theirs
			counts => ...
			device down
			restart
			set --continue-on-error --confirm=c --timeout=1h --prune -/system eth0.mtu=9000 => apply-warning...
			device get-is-slow
			await in-progress eth0.mtu
			`+end+`
			sleep 1m
			sets => none
			counts => ...converged=true
		`)
	}
}

func TestARepairDoesNotSendACommitThatExpiresDuringItsRead(t *testing.T) {
	onDevice(t, "streams-only-state", `
		configure drift=repair
		set --confirm=c --timeout=1h eth0.mtu=9000 => ok
		sets => ...
		device get-is-slow
		console eth0.mtu=1400
		await failed eth0.mtu
		extend c 100ms => ...
		sleep 1m
		sets => none
		stored eth0.mtu => 1400
	`)
}

func TestAPruneThatHasWaitedKeepsItsPlaceAmongTheChanges(t *testing.T) {
	const (
		write  = "set --continue-on-error --id=w eth0.description=mine => ..."
		prune  = `set --continue-on-error --id=p --prune !/interfaces/interface[name=eth0]/config={"description":"mine"} => apply-warning...`
		empty  = `set --continue-on-error --id=p --prune !/interfaces/interface[name=eth0]/config={"enabled":true} => apply-warning...`
		revert = "revert w --continue-on-error => ..."
		back   = "restart\ndevice\nsleep 1m"
	)
	for name, c := range map[string]struct {
		steps []string
		want  string
	}{
		"what a revert is to put back is there already": {[]string{write, awayNow, prune, revert, "console eth0.description=theirs", back}, "theirs"},
		"an earlier write is reverted unsent":           {[]string{awayNow, write, prune, revert, back}, "theirs"},
		"an earlier write is reverted when sent":        {[]string{awayNow, write, prune, back, revert}, "theirs"},
		"an earlier write is deleted unsent":            {[]string{awayNow, write, prune, "set --continue-on-error -eth0.description => ...", back}, "none"},
		"a later write is reverted unsent":              {[]string{awayNow, empty, write, revert, back}, "none"},
		"a later write is reverted when sent":           {[]string{awayNow, empty, write, back, revert}, "none"},
		"a later write and the prune are reverted":      {[]string{awayNow, empty, write, back, revert, "revert p => ok"}, "theirs"},
	} {
		t.Run(name, func(t *testing.T) {
			onDevice(t, "perfect", joined("console eth0.description=theirs", "counts => ...", joined(c.steps...),
				"counts => ...converged=true", "stored eth0.description => "+c.want))
		})
	}
}

func TestAnEphemeralEditThatARestartDropsIsNotOK(t *testing.T) {
	for _, edit := range []string{"--prune -ephemeral:eth0.mtu", "ephemeral:eth0.description=bad"} {
		onDevice(t, "streams-only-state strict", `
			set --continue-on-error ephemeral:eth0.description=bad => FailedPrecondition ...
			device get-is-slow
			set --async --id=c `+edit+` => accepted
			device
			restart
			sleep 1m
			event c => apply-warning...
		`)
	}
}

func TestAPruneThatCannotBeReadYetLeavesWhatARevertPutsBackMeanwhile(t *testing.T) {
	onDevice(t, "no-stream-of-system", joined(`
		set --id=c eth0.mtu=9000 => ok`, awayNow, `
		set --continue-on-error --prune -/system !/interfaces/interface[name=eth0]/config={"mtu":9000} => apply-warning...
		device get-fails
		await applied eth0.mtu
		sleep 1m
		revert c => ok
		blockers => [prune ...
		restart
		device
		sleep 2m
		blockers => none
		stored eth0.mtu => 1500
	`))
}
