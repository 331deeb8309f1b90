-- The twin of json.at.
local DEFAULT_SIZE = 1000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local function class()
  local methods = {}
  methods.__index = methods
  return methods
end

local function total_weight(values)
  local sum = 1
  for _, value in ipairs(values) do sum = sum + value:weight() end
  return sum
end

local JsonLiteral, JsonNumber, JsonString = class(), class(), class()
local JsonArray, JsonObject = class(), class()

function JsonLiteral.weight() return 1 end
function JsonNumber:weight() return 1 + #self.digits end
function JsonString:weight() return 1 + #self.text end
function JsonArray:weight() return total_weight(self.values) end
function JsonObject:weight() return total_weight(self.values) end

function JsonObject:get(name)
  for i, other in ipairs(self.names) do
    if other == name then return self.values[i] end
  end
end

local TRUE = setmetatable({ text = "true" }, JsonLiteral)
local FALSE = setmetatable({ text = "false" }, JsonLiteral)
local NULL = setmetatable({ text = "null" }, JsonLiteral)

local Parser = class()

function Parser.new(text)
  local self = setmetatable({ text = text, position = 0, current = "" }, Parser)
  self:advance()
  return self
end

function Parser:parse()
  local value = self:read_value()
  check(self.current, "")
  return value
end

function Parser:advance()
  self.position = self.position + 1
  self.current = self.text:sub(self.position, self.position)
end

function Parser:accept(character)
  local found = self.current == character
  if found then self:advance() end
  return found
end

function Parser:expect(character)
  check(self.current, character)
  self:advance()
end

function Parser:since(start) return self.text:sub(start, self.position - 1) end
function Parser:at_digit() return self.current >= "0" and self.current <= "9" end

function Parser:skip_space()
  while self.current == " " or self.current == "\n" or self.current == "\t" do self:advance() end
end

function Parser:read_value()
  self:skip_space()
  local first = self.current
  local value
  if first == '"' then value = setmetatable({ text = self:read_text() }, JsonString)
  elseif first == "{" then value = self:read_object()
  elseif first == "[" then value = self:read_array()
  elseif first == "t" then value = self:read_literal(TRUE)
  elseif first == "f" then value = self:read_literal(FALSE)
  elseif first == "n" then value = self:read_literal(NULL)
  else value = self:read_number() end
  self:skip_space()
  return value
end

function Parser:read_until(closer, read_item, result)
  self:advance()
  self:skip_space()
  if not self:accept(closer) then
    repeat read_item(self, result) until not self:accept(",")
    self:expect(closer)
  end
  return result
end

function Parser:read_element(result) table.insert(result.values, self:read_value()) end

function Parser:read_member(result)
  self:skip_space()
  table.insert(result.names, self:read_text())
  self:skip_space()
  self:expect(":")
  self:read_element(result)
end

function Parser:read_object()
  local result = setmetatable({ names = {}, values = {} }, JsonObject)
  return self:read_until("}", self.read_member, result)
end

function Parser:read_array()
  return self:read_until("]", self.read_element, setmetatable({ values = {} }, JsonArray))
end

function Parser:read_literal(literal)
  for i = 1, #literal.text do self:expect(literal.text:sub(i, i)) end
  return literal
end

function Parser:read_text()
  self:expect('"')
  local text, start = "", self.position
  while self.current ~= '"' do
    if self.current == "\\" then
      text = text .. self:since(start)
      self:advance()
      text = text .. (self.current == "n" and "\n" or self.current)
      start = self.position + 1
    end
    check(self.current == "", false)
    self:advance()
  end
  text = text .. self:since(start)
  self:advance()
  return text
end

function Parser:read_digits()
  check(self:at_digit(), true)
  while self:at_digit() do self:advance() end
end

function Parser:read_number()
  local start = self.position
  self:accept("-")
  self:read_digits()
  if self:accept(".") then self:read_digits() end
  if self:accept("e") then
    self:accept("-")
    self:read_digits()
  end
  return setmetatable({ digits = self:since(start) }, JsonNumber)
end

local OPERATION = '["create", "widget%d", {"parent": "widget%d", "bounds": [%d, -12, 0.75, 1e-3], '
  .. '"style": [], "visible": true, "enabled": false, "menu": null, '
  .. '"label": "a \\"quoted\\"\\nline"}]'

local operations = {}
for i = 1, 156 do operations[i] = OPERATION:format(i, math.floor(i / 4), i * 7) end
local document = '{"head": {"request": 4}, "operations": ['
  .. table.concat(operations, ",\n") .. "]}"

local function run()
  local value = Parser.new(document):parse()
  check(#value:get("operations").values, 156)
  return check(value:weight(), 10309)
end

local total = 0
for _ = 1, size do total = total + run() end
print(string.format("size %d: %d", size, total))
