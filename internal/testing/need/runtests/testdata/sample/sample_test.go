// Package sample has a test that ends in each way, for runtests to report.
package sample

import (
	"testing"

	"github.com/opstate/opstate/internal/testing/need"
)

func TestPasses(t *testing.T) { t.Log("chatter") }

func TestFails(t *testing.T) {
	t.Run("inner", func(t *testing.T) { t.Error("the reason") })
}

func TestCrashes(t *testing.T) {
	go panic("the crash")
	select {}
}

func TestModels(t *testing.T) { need.Models(t) }

func TestGnmic(t *testing.T) { need.Program(t, "gnmic") }

func TestUnlisted(t *testing.T) { need.Program(t, "unlisted") }

func TestSkipsByItself(t *testing.T) { t.Skip("not today") }
