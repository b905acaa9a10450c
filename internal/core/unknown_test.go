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
