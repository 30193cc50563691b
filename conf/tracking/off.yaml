kind: "off"
