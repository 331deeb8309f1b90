-- The twin of deltablue.at.
local DEFAULT_SIZE = 1500
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local REQUIRED, PREFERRED, STRONG_DEFAULT, NORMAL, WEAKEST = 1, 3, 4, 5, 6
local UNSATISFIED, FORWARD, BACKWARD = 1, 2, 3
local push, pop = table.insert, table.remove

local function class(parent)
  local methods = setmetatable({}, parent)
  methods.__index = methods
  return methods
end

local Variable = class()

function Variable.new(value)
  return setmetatable({
    value = value, constraints = {}, determined_by = false, mark = 0,
    walk_strength = WEAKEST, stay = true,
  }, Variable)
end

function Variable:detach(constraint)
  for i, other in ipairs(self.constraints) do
    if other == constraint then
      table.remove(self.constraints, i)
      break
    end
  end
  if self.determined_by == constraint then self.determined_by = false end
end

function Variable:is_consumed_by(constraint)
  return constraint ~= self.determined_by and constraint:is_satisfied()
end

function Variable:add_consumers_to(todo)
  for _, constraint in ipairs(self.constraints) do
    if self:is_consumed_by(constraint) then push(todo, constraint) end
  end
end

local function propagate(constraint, mark)
  local todo = { constraint }
  while #todo > 0 do
    local current = pop(todo)
    check(current:output().mark == mark, false)
    current:recalculate()
    current:output():add_consumers_to(todo)
  end
end

local function satisfy(constraint, mark)
  constraint:choose_method(mark)
  if not constraint:is_satisfied() then
    check(constraint.strength == REQUIRED, false)
    return false
  end
  constraint:mark_inputs(mark)
  local output = constraint:output()
  local overridden = output.determined_by
  if overridden then overridden:unsatisfy() end
  output.determined_by = constraint
  propagate(constraint, mark)
  output.mark = mark
  return overridden
end

local function retract(output)
  output.determined_by, output.walk_strength, output.stay = false, WEAKEST, true
  local unsatisfied, todo = {}, { output }
  while #todo > 0 do
    local variable = pop(todo)
    for _, constraint in ipairs(variable.constraints) do
      if not constraint:is_satisfied() then push(unsatisfied, constraint) end
    end
    for _, constraint in ipairs(variable.constraints) do
      if variable:is_consumed_by(constraint) then
        constraint:recalculate()
        push(todo, constraint:output())
      end
    end
  end
  return unsatisfied
end

local Planner = class()

function Planner.new() return setmetatable({ last_mark = 0 }, Planner) end

function Planner:new_mark()
  self.last_mark = self.last_mark + 1
  return self.last_mark
end

function Planner:add(constraint)
  constraint:attach()
  self:satisfy_all(constraint)
  return constraint
end

function Planner:satisfy_all(constraint)
  local mark = self:new_mark()
  while constraint do constraint = satisfy(constraint, mark) end
end

function Planner:remove(constraint)
  local output = constraint:is_satisfied() and constraint:output()
  constraint:unsatisfy()
  constraint:detach()
  if not output then return end
  local unsatisfied = retract(output)
  for strength = REQUIRED, WEAKEST do
    for _, other in ipairs(unsatisfied) do
      if other.strength == strength then self:satisfy_all(other) end
    end
  end
end

function Planner:plan(edit)
  local mark, steps, todo = self:new_mark(), {}, {}
  if edit:is_satisfied() then push(todo, edit) end
  while #todo > 0 do
    local current = pop(todo)
    if current:output().mark ~= mark and current:inputs_known(mark) then
      push(steps, current)
      current:output().mark = mark
      current:output():add_consumers_to(todo)
    end
  end
  return steps
end

local Unary = class()

function Unary:new(variable, strength)
  return setmetatable({ variable = variable, strength = strength, satisfied = false }, self)
end

function Unary:attach() push(self.variable.constraints, self) end
function Unary:detach() self.variable:detach(self) end
function Unary:is_satisfied() return self.satisfied end
function Unary:unsatisfy() self.satisfied = false end
function Unary:output() return self.variable end
function Unary.mark_inputs() end
function Unary.inputs_known() return true end
function Unary.execute() end

function Unary:choose_method(mark)
  self.satisfied = self.variable.mark ~= mark and self.strength < self.variable.walk_strength
end

function Unary:recalculate()
  self.variable.walk_strength = self.strength
  self.variable.stay = not self:is_input()
  if self.variable.stay then self:execute() end
end

local Stay = class(Unary)
function Stay.is_input() return false end

local Edit = class(Unary)
function Edit.is_input() return true end

local Binary = class()

function Binary:new(first, second, strength)
  return setmetatable({
    first = first, second = second, strength = strength, direction = UNSATISFIED,
  }, self)
end

function Binary:attach()
  push(self.first.constraints, self)
  push(self.second.constraints, self)
end

function Binary:detach()
  self.first:detach(self)
  self.second:detach(self)
end

function Binary:is_satisfied() return self.direction ~= UNSATISFIED end
function Binary:unsatisfy() self.direction = UNSATISFIED end
function Binary:input() return self.direction == FORWARD and self.first or self.second end
function Binary:output() return self.direction == FORWARD and self.second or self.first end
function Binary:mark_inputs(mark) self:input().mark = mark end
function Binary:inputs_stay() return self:input().stay end

function Binary:inputs_known(mark)
  local source = self:input()
  return source.mark == mark or source.stay or not source.determined_by
end

function Binary:choose_method(mark)
  local first, second = self.first, self.second
  local forward = first.mark == mark
    or (second.mark ~= mark and first.walk_strength <= second.walk_strength)
  self.direction = forward and FORWARD or BACKWARD
  local target = self:output()
  if target.mark == mark or self.strength >= target.walk_strength then self:unsatisfy() end
end

function Binary:recalculate()
  local target = self:output()
  target.walk_strength = math.max(self.strength, self:input().walk_strength)
  target.stay = self:inputs_stay()
  if target.stay then self:execute() end
end

local Equality = class(Binary)
function Equality:execute() self:output().value = self:input().value end

local Scale = class(Binary)

function Scale:new(first, scale, offset, second, strength)
  local constraint = Binary.new(self, first, second, strength)
  constraint.scale, constraint.offset = scale, offset
  return constraint
end

function Scale:attach()
  Binary.attach(self)
  push(self.scale.constraints, self)
  push(self.offset.constraints, self)
end

function Scale:detach()
  Binary.detach(self)
  self.scale:detach(self)
  self.offset:detach(self)
end

function Scale:mark_inputs(mark)
  Binary.mark_inputs(self, mark)
  self.scale.mark, self.offset.mark = mark, mark
end

function Scale:inputs_stay()
  return Binary.inputs_stay(self) and self.scale.stay and self.offset.stay
end

function Scale:execute()
  if self.direction == FORWARD then
    self.second.value = self.first.value * self.scale.value + self.offset.value
  else
    self.first.value = math.floor((self.second.value - self.offset.value) / self.scale.value)
  end
end

local function chain(length)
  local planner, variables = Planner.new(), {}
  for i = 1, length + 1 do variables[i] = Variable.new(0) end
  local first, last = variables[1], variables[length + 1]
  for i = 1, length do planner:add(Equality:new(variables[i], variables[i + 1], REQUIRED)) end
  planner:add(Stay:new(last, STRONG_DEFAULT))
  local edit = planner:add(Edit:new(first, PREFERRED))
  local plan = planner:plan(edit)
  for value = 1, 100 do
    first.value = value
    for _, step in ipairs(plan) do step:execute() end
    check(last.value, value)
  end
  planner:remove(edit)
  return last.value
end

local function change(planner, variable, value)
  local edit = planner:add(Edit:new(variable, PREFERRED))
  local plan = planner:plan(edit)
  for _ = 1, 10 do
    variable.value = value
    for _, step in ipairs(plan) do step:execute() end
  end
  planner:remove(edit)
end

local function projection(length)
  local planner, sources, targets = Planner.new(), {}, {}
  local scale, offset = Variable.new(10), Variable.new(1000)
  for i = 1, length do
    sources[i], targets[i] = Variable.new(i), Variable.new(i)
    planner:add(Stay:new(sources[i], NORMAL))
    planner:add(Scale:new(sources[i], scale, offset, targets[i], REQUIRED))
  end
  change(planner, sources[length], 17)
  check(targets[length].value, 1170)
  change(planner, targets[length], 1050)
  check(sources[length].value, 5)
  change(planner, scale, 5)
  for i = 1, length - 1 do check(targets[i].value, i * 5 + 1000) end
  change(planner, offset, 2000)
  for i = 1, length - 1 do check(targets[i].value, i * 5 + 2000) end
  return targets[1].value
end

local total = 0
for _ = 1, size do total = total + chain(100) + projection(100) end
print(string.format("size %d: %d", size, total))
