package restconf

import (
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/opstate/opstate/gateway/internal/document"
)

// media is a media type that carries YANG data.
type media string

const (
	dataJSON  media = "application/yang-data+json"
	dataXML   media = "application/yang-data+xml"
	patchJSON media = "application/yang-patch+json"
	patchXML  media = "application/yang-patch+xml"
)

// dataMedia are the types of data that are read and written, the preferred
// first. Those with a dot are from before RFC 8040. None is one that an HTML form can send.
var dataMedia = []media{
	dataJSON, dataXML, "application/json", "application/xml", "application/yang.data+json", "application/yang.data+xml",
}

func (m media) isXML() bool   { return strings.HasSuffix(string(m), "xml") }
func (m media) isPatch() bool { return m == patchJSON || m == patchXML }

func (m media) encode(n document.Node) []byte {
	if m.isXML() {
		return n.AppendXML(nil)
	}
	return n.AppendJSON(nil)
}

func contentType(r *http.Request) media {
	name, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")) // what does not parse is no type we take
	return media(name)
}

// negotiate picks the type of the reply. Where the client does not mind, it is
// that of the request. If nothing is acceptable, it still gives one for the error.
func negotiate(r *http.Request) (best media, acceptable bool) {
	best = dataJSON
	if contentType(r).isXML() {
		best = dataXML
	}
	accept := strings.Join(r.Header.Values("Accept"), ",")
	if strings.TrimSpace(accept) == "" {
		return best, true
	}
	var top preference
	for _, m := range append([]media{best}, dataMedia...) {
		if p := preferenceFor(accept, m); p.quality > top.quality || (p.quality == top.quality && p.quality > 0 && p.exact && !top.exact) {
			best = m
			top = p
		}
	}
	return best, top.quality > 0
}

type preference struct {
	quality float64
	exact   bool // the client named the type, and no wildcard
}

func preferenceFor(accept string, m media) (p preference) {
	family, _, _ := strings.Cut(string(m), "/")
	for item := range strings.SplitSeq(accept, ",") {
		name, params, _ := mime.ParseMediaType(item) // what does not parse matches nothing
		quality, err := strconv.ParseFloat(params["q"], 64)
		if err != nil {
			quality = 1
		}
		switch name {
		case string(m):
			return preference{quality, true}
		case "*/*", family + "/*":
			p.quality = quality
		}
	}
	return p
}
